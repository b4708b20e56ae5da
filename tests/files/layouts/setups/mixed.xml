<codeBook>
  <fileDscr ID="D"><fileTxt><fileStrc type="hierarchical">
    <recGrp keyvar="serial" recidvar="rectype" rectype="P"/><recGrp recidvar="rectype" rectype="H"/>
  </fileStrc></fileTxt></fileDscr>
  <dataDscr>
    <var name="rectype" rectype="H P"><location StartPos="1" width="1"/><varFormat type="character"/></var>
    <var name="serial" rectype="H P"><location StartPos="2" width="3"/></var>
    <var name="hweight" rectype="H" dcml="1"><location StartPos="5" width="5"/></var>
    <var name="age" rectype="P"><location StartPos="5" width="2"/></var>
    <var name="name" rectype="P"><location StartPos="7" width="4"/><varFormat type="character"/></var>
  </dataDscr>
</codeBook>
