<?xml version="1.0" encoding="UTF-8"?>
<codeBook xmlns="ddi:codebook:2_5" version="2.5">
  <fileDscr ID="F1"><fileTxt><fileName>flat.dat</fileName><fileStrc type="rectangular"/></fileTxt></fileDscr>
  <dataDscr>
    <var name="year" files="F1"><location StartPos="1" EndPos="4" width="4"/></var>
    <var name="area" files="F1"><location StartPos="5" width="3"/><varFormat type="character"/></var>
    <var name="sex" files="F1" dcml="0">
      <location StartPos="8" EndPos="8"/>
      <labl><![CDATA[Respondent's sex]]></labl>
      <catgry><catValu>1</catValu><labl>Male</labl></catgry>
      <catgry><catValu>2</catValu><labl>Female</labl></catgry>
      <catgry missing="Y"><catValu>9</catValu><labl>Not stated</labl></catgry>
    </var>
    <var name="weight" files="F1" dcml="2">
      <location StartPos="10" EndPos="17"/><labl>Final &quot;person&quot; weight</labl>
    </var>
    <var name="income" files="F1">
      <location StartPos="18" EndPos="23"/><invalrng><range minExclusive="999997"/></invalrng>
    </var>
  </dataDscr>
</codeBook>
