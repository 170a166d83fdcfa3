"""The three-bus grid as PSS/E and PowerWorld files."""

from emberline.inputs.grid.reader import read_case


def with_case(triangle, name, text):
    return triangle.write(name, text).edit("study.toml", "case.m", name)


def read(triangle, name, text):
    return read_case(triangle.write(name, text).path / name)


def said(case):
    return "\n".join(case.warnings)


RAW = """0, 100.0, 33, 0, 0, 60.0
Three buses

1,'Ash',230,3,1,1,1,1,0
2,'Birch',115,1,1,1,1,1,0
3,'Cedar',13,1,2,1,1,1,0
0 / END OF BUS DATA
2,'1',1,1,1,45,0,5,0,0,0,1,1
2,'2',0,1,1,70,0,0,0,0,0,1,1
3,'1',1,1,1,30,0,0,0,0,0,1,1
0 / END OF LOAD DATA
0 / END OF FIXED SHUNT DATA
1,'1',0,0,0,0,1,0,100,0,1,0,0,1,1,100,200,10
0 / END OF GENERATOR DATA
1,-2,'1',0,0.1,0,90,0,0,0,0,0,0,1
0 / END OF BRANCH DATA
1,2,3,'1',1,2,1,0,0,2,'T',3,1,1
0,0.2,200,0,0.4,200,0,0.5,200,1,0
1.0,0,0,100,0,0
1.0,0,0,60,0,0
1.0,0,0,30,0,0
0 / END OF TRANSFORMER DATA
0 / END OF AREA DATA
0 / END OF TWO-TERMINAL DC DATA
Q
"""
RAW_35 = """0, 100.0, 35, 0, 0, 60.0
Three buses
joined by switches
0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA
1,'Ash',230,3,1,1,1,1,0
2,'Birch',230,1,1,1,1,1,0
3,'Cedar',230,1,2,1,1,1,0
0 / END OF BUS DATA, BEGIN LOAD DATA
2,'1',1,1,1,45,0,0,0,0,0,1,1
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',0,0,0,0,1,0,0,100,0,1,0,0,1,1,100,200,10
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
0 / END OF BRANCH DATA, BEGIN SYSTEM SWITCHING DEVICE DATA
1,2,'1',0.0001,75,0,0,0,0,0,0,0,0,0,0,0,1
2,3,'1',0.0001,75,0,0,0,0,0,0,0,0,0,0,0,0
1,3,'1',0.0001,0,0,0,0,0,0,0,0,0,0,0,0,1
0 / END OF SYSTEM SWITCHING DEVICE DATA, BEGIN TRANSFORMER DATA
Q
"""
AUX = """DATA (Bus, [BusNum,BusName,BusNomVolt,AreaNum,Latitude,Longitude])
{
1 "Ash" 230 1 30 -100
2 "Birch" 230 1 31 -100
3 "Cedar" 230 2 32 -100
}
DATA (Gen, [BusNum,GenID,GenStatus,GenMWMax,GenMWMin])
{
1 "1" "Closed" 200 0
}
DATA (Load, [BusNum,LoadID,LoadStatus,LoadSMW])
{
2 "1" "Closed" 50
3 "1" "Closed" 30
}
DATA (Branch, [BusNum,BusNum:1,LineCircuit,LineStatus,LineR,LineX,LineAMVA])
{
1 2 "1" "Closed" 0 0.1 90
2 3 "1" "Closed" 0 0.2 80
1 3 "1" "Closed" 0 0.4 70
}
"""
AUX_TRANSFORMER = """Branch (BusNumFrom,BusNumTo,Circuit,BranchDeviceType,Status,XFMVABase,XFNomkVbaseFrom,
   XFNomkVbaseTo,Rxfbase,Xxfbase,TapFixedFrom,TapFixedTo,Tapxfbase,LimitMVAA)
{
1 3 "2" "Transformer" "Closed" 200 230 253 0 0.5 1 1 1.21 33 // it's {new}
}
"""
