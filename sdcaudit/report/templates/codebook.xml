<?xml version="1.0" encoding="UTF-8"?>
<codeBook xmlns="ddi:codebook:2_5" version="2.5">
  <stdyDscr>
    <citation>
      <titlStmt><titl>Codebook of {{ files | map(attribute="name") | join(", ") }}</titl></titlStmt>
      {# The empty elements are for the archive to fill in. Some readers insist on them. #}
      <serStmt><serName abbr=""/><serInfo/></serStmt>
    </citation>
    <dataAccs><useStmt><citReq/><conditions/></useStmt></dataAccs>
  </stdyDscr>
  {% for file in files %}
  <fileDscr ID="file{{ loop.index }}">
    <fileTxt>
      <fileName>{{ file.name }}</fileName>
      <fileCont>Survey microdata</fileCont>
      <fileStrc type="rectangular"/>
      <dimensns><caseQnty>{{ file.n_records }}</caseQnty><varQnty>{{ file.variables | length }}</varQnty></dimensns>
      <fileType charset="UTF-8">{{ file.name.rpartition(".")[2] }}</fileType>
      <format>Named columns. A location counts columns, not characters.</format>
      <filePlac/>
    </fileTxt>
  </fileDscr>
  {% endfor %}
  <dataDscr>
    {% for file in files %}
    {% set number = loop.index %}
    {% for each in file.variables %}
    <var ID="{{ ids[file.name, each.name] }}" name="{{ each.name }}" files="file{{ number }}" intrvl="{{ 'discrete' if each.kind in ('code', 'id', 'text') else 'contin' }}"{{ ' wgt="wgt"' | safe if each.kind.endswith("weight") }}>
      <location StartPos="{{ each.position }}" EndPos="{{ each.position }}" width="1"/>
      <labl>{{ each.label }}</labl>
      {% if each.n_valid is not none %}
      <sumStat type="vald">{{ each.n_valid }}</sumStat>
      <sumStat type="invd">{{ file.n_records - each.n_valid }}</sumStat>
      {% endif %}
      {% if each.range %}
      <sumStat type="min">{{ each.range[0] }}</sumStat>
      <sumStat type="max">{{ each.range[1] }}</sumStat>
      {% endif %}
      <txt>{% for tag in each.categories if each.is_numeric and tag.value.startswith(".") %}Missing value {{ tag.value }} in {{ tag.count }} records: {{ tag.label }}. {% endfor %}</txt>
      {% for category in each.categories if not (each.is_numeric and category.value.startswith(".")) %}
      <catgry{{ ' missing="Y"' | safe if category.is_missing }}><catValu>{{ category.value }}</catValu><labl>{{ category.label or category.value }}</labl><catStat type="freq">{{ category.count }}</catStat></catgry>
      {% endfor %}
      <concept>{{ each.kind }}</concept>
      <varFormat type="{{ 'numeric' if each.is_numeric else 'character' }}" schema="other"/>
    </var>
    {% endfor %}
    {% endfor %}
  </dataDscr>
</codeBook>
