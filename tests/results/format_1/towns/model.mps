NAME        
ROWS
 N  Obj     
 L  budget.0
 L  risk_cap_0.0
 L  most_flow.0
 L  most_flow.1
 L  most_flow.2
 L  most_flow.3
 G  least_flow.0
 G  least_flow.1
 G  least_flow.2
 G  least_flow.3
 L  voltage_law_upper.0
 L  voltage_law_upper.1
 L  voltage_law_upper.2
 L  voltage_law_upper.3
 G  voltage_law_lower.0
 G  voltage_law_lower.1
 G  voltage_law_lower.2
 G  voltage_law_lower.3
 E  balance.0
 E  balance.1
 E  balance.2
 E  balance.3
 E  balance.4
 L  most_flow.4
 L  most_flow.5
 L  most_flow.6
 L  most_flow.7
 G  least_flow.4
 G  least_flow.5
 G  least_flow.6
 G  least_flow.7
 L  voltage_law_upper.4
 L  voltage_law_upper.5
 L  voltage_law_upper.6
 L  voltage_law_upper.7
 G  voltage_law_lower.4
 G  voltage_law_lower.5
 G  voltage_law_lower.6
 G  voltage_law_lower.7
 E  balance.5
 E  balance.6
 E  balance.7
 E  balance.8
 E  balance.9
 L  risk_cap_1.0
 E  voltage_law.0
 E  voltage_law.1
 E  voltage_law.2
 E  voltage_law.3
 E  balance.10
 E  balance.11
 E  balance.12
 E  balance.13
 E  balance.14
 E  voltage_law.4
 E  voltage_law.5
 E  voltage_law.6
 E  voltage_law.7
 E  balance.15
 E  balance.16
 E  balance.17
 E  balance.18
 E  balance.19
 E  shed_fraction.0
 L  objective.0
COLUMNS
    MARK0000  'MARKER'                 'INTORG'
    bury_1    budget.0  48.365326897911331
    bury_1    most_flow.0  -100
    bury_1    least_flow.0  100
    bury_1    voltage_law_upper.0  40.000000000000007
    bury_1    voltage_law_lower.0  -40.000000000000007
    bury_1    most_flow.4  -100
    bury_1    least_flow.4  100
    bury_1    voltage_law_upper.4  40.000000000000007
    bury_1    voltage_law_lower.4  -40.000000000000007
    bury_1    risk_cap_1.0  -3.3333333333333335
    bury_2    budget.0  48.365326897911331
    bury_2    most_flow.1  -100
    bury_2    least_flow.1  100
    bury_2    voltage_law_upper.1  40.000000000000007
    bury_2    voltage_law_lower.1  -40.000000000000007
    bury_2    most_flow.5  -100
    bury_2    least_flow.5  100
    bury_2    voltage_law_upper.5  40.000000000000007
    bury_2    voltage_law_lower.5  -40.000000000000007
    bury_2    risk_cap_1.0  -3.3333333333333335
    bury_3    budget.0  48.334635805346529
    bury_3    most_flow.2  -100
    bury_3    least_flow.2  100
    bury_3    voltage_law_upper.2  40.000000000000007
    bury_3    voltage_law_lower.2  -40.000000000000007
    bury_3    most_flow.6  -100
    bury_3    least_flow.6  100
    bury_3    voltage_law_upper.6  40.000000000000007
    bury_3    voltage_law_lower.6  -40.000000000000007
    bury_3    risk_cap_1.0  -3.3333333333333335
    bury_4    budget.0  48.334635805346529
    bury_4    most_flow.3  -100
    bury_4    least_flow.3  100
    bury_4    voltage_law_upper.3  40.000000000000007
    bury_4    voltage_law_lower.3  -40.000000000000007
    bury_4    most_flow.7  -100
    bury_4    least_flow.7  100
    bury_4    voltage_law_upper.7  40.000000000000007
    bury_4    voltage_law_lower.7  -40.000000000000007
    bury_4    risk_cap_1.0  -3.3333333333333335
    MARK0001  'MARKER'                 'INTEND'
    flow.0    most_flow.0  1
    flow.0    least_flow.0  1
    flow.0    voltage_law_upper.0  0.10000000000000002
    flow.0    voltage_law_lower.0  0.10000000000000002
    flow.0    balance.0  -1
    flow.0    balance.1  1
    flow.1    most_flow.1  1
    flow.1    least_flow.1  1
    flow.1    voltage_law_upper.1  0.10000000000000002
    flow.1    voltage_law_lower.1  0.10000000000000002
    flow.1    balance.0  -1
    flow.1    balance.2  1
    flow.2    most_flow.2  1
    flow.2    least_flow.2  1
    flow.2    voltage_law_upper.2  0.10000000000000002
    flow.2    voltage_law_lower.2  0.10000000000000002
    flow.2    balance.0  -1
    flow.2    balance.3  1
    flow.3    most_flow.3  1
    flow.3    least_flow.3  1
    flow.3    voltage_law_upper.3  0.10000000000000002
    flow.3    voltage_law_lower.3  0.10000000000000002
    flow.3    balance.0  -1
    flow.3    balance.4  1
    angle.0   voltage_law_upper.0  -1
    angle.0   voltage_law_upper.1  -1
    angle.0   voltage_law_upper.2  -1
    angle.0   voltage_law_upper.3  -1
    angle.0   voltage_law_lower.0  -1
    angle.0   voltage_law_lower.1  -1
    angle.0   voltage_law_lower.2  -1
    angle.0   voltage_law_lower.3  -1
    angle.1   voltage_law_upper.0  1
    angle.1   voltage_law_lower.0  1
    angle.2   voltage_law_upper.1  1
    angle.2   voltage_law_lower.1  1
    angle.3   voltage_law_upper.2  1
    angle.3   voltage_law_lower.2  1
    angle.4   voltage_law_upper.3  1
    angle.4   voltage_law_lower.3  1
    shed.0    balance.0  1
    shed.0    shed_fraction.0  0.25
    shed.1    balance.1  1
    shed.1    shed_fraction.0  0.25
    shed.2    balance.2  1
    shed.2    shed_fraction.0  0.25
    shed.3    balance.3  1
    shed.3    shed_fraction.0  0.25
    shed.4    balance.4  1
    shed.4    shed_fraction.0  0.25
    supply.0  balance.0  1
    flow.4    most_flow.4  1
    flow.4    least_flow.4  1
    flow.4    voltage_law_upper.4  0.10000000000000002
    flow.4    voltage_law_lower.4  0.10000000000000002
    flow.4    balance.5  -1
    flow.4    balance.6  1
    flow.5    most_flow.5  1
    flow.5    least_flow.5  1
    flow.5    voltage_law_upper.5  0.10000000000000002
    flow.5    voltage_law_lower.5  0.10000000000000002
    flow.5    balance.5  -1
    flow.5    balance.7  1
    flow.6    most_flow.6  1
    flow.6    least_flow.6  1
    flow.6    voltage_law_upper.6  0.10000000000000002
    flow.6    voltage_law_lower.6  0.10000000000000002
    flow.6    balance.5  -1
    flow.6    balance.8  1
    flow.7    most_flow.7  1
    flow.7    least_flow.7  1
    flow.7    voltage_law_upper.7  0.10000000000000002
    flow.7    voltage_law_lower.7  0.10000000000000002
    flow.7    balance.5  -1
    flow.7    balance.9  1
    angle.5   voltage_law_upper.4  -1
    angle.5   voltage_law_upper.5  -1
    angle.5   voltage_law_upper.6  -1
    angle.5   voltage_law_upper.7  -1
    angle.5   voltage_law_lower.4  -1
    angle.5   voltage_law_lower.5  -1
    angle.5   voltage_law_lower.6  -1
    angle.5   voltage_law_lower.7  -1
    angle.6   voltage_law_upper.4  1
    angle.6   voltage_law_lower.4  1
    angle.7   voltage_law_upper.5  1
    angle.7   voltage_law_lower.5  1
    angle.8   voltage_law_upper.6  1
    angle.8   voltage_law_lower.6  1
    angle.9   voltage_law_upper.7  1
    angle.9   voltage_law_lower.7  1
    shed.5    balance.5  1
    shed.5    shed_fraction.0  0.25
    shed.6    balance.6  1
    shed.6    shed_fraction.0  0.25
    shed.7    balance.7  1
    shed.7    shed_fraction.0  0.25
    shed.8    balance.8  1
    shed.8    shed_fraction.0  0.25
    shed.9    balance.9  1
    shed.9    shed_fraction.0  0.25
    supply.1  balance.5  1
    flow.8    voltage_law.0  0.10000000000000002
    flow.8    balance.10  -1
    flow.8    balance.11  1
    flow.9    voltage_law.1  0.10000000000000002
    flow.9    balance.10  -1
    flow.9    balance.12  1
    flow.10   voltage_law.2  0.10000000000000002
    flow.10   balance.10  -1
    flow.10   balance.13  1
    flow.11   voltage_law.3  0.10000000000000002
    flow.11   balance.10  -1
    flow.11   balance.14  1
    angle.10  voltage_law.0  -1
    angle.10  voltage_law.1  -1
    angle.10  voltage_law.2  -1
    angle.10  voltage_law.3  -1
    angle.11  voltage_law.0  1
    angle.12  voltage_law.1  1
    angle.13  voltage_law.2  1
    angle.14  voltage_law.3  1
    shed.10   balance.10  1
    shed.10   shed_fraction.0  0.25
    shed.11   balance.11  1
    shed.11   shed_fraction.0  0.25
    shed.12   balance.12  1
    shed.12   shed_fraction.0  0.25
    shed.13   balance.13  1
    shed.13   shed_fraction.0  0.25
    shed.14   balance.14  1
    shed.14   shed_fraction.0  0.25
    supply.2  balance.10  1
    flow.12   voltage_law.4  0.10000000000000002
    flow.12   balance.15  -1
    flow.12   balance.16  1
    flow.13   voltage_law.5  0.10000000000000002
    flow.13   balance.15  -1
    flow.13   balance.17  1
    flow.14   voltage_law.6  0.10000000000000002
    flow.14   balance.15  -1
    flow.14   balance.18  1
    flow.15   voltage_law.7  0.10000000000000002
    flow.15   balance.15  -1
    flow.15   balance.19  1
    angle.15  voltage_law.4  -1
    angle.15  voltage_law.5  -1
    angle.15  voltage_law.6  -1
    angle.15  voltage_law.7  -1
    angle.16  voltage_law.4  1
    angle.17  voltage_law.5  1
    angle.18  voltage_law.6  1
    angle.19  voltage_law.7  1
    shed.15   balance.15  1
    shed.15   shed_fraction.0  0.25
    shed.16   balance.16  1
    shed.16   shed_fraction.0  0.25
    shed.17   balance.17  1
    shed.17   shed_fraction.0  0.25
    shed.18   balance.18  1
    shed.18   shed_fraction.0  0.25
    shed.19   balance.19  1
    shed.19   shed_fraction.0  0.25
    supply.3  balance.15  1
    shed_fraction.0  shed_fraction.0  -1
    shed_fraction.0  objective.0  1
    objective.0  Obj       0.0050000000000000001
    objective.0  objective.0  -1
RHS
    RHS_V     budget.0  50
    RHS_V     risk_cap_0.0  1000
    RHS_V     voltage_law_upper.0  40.000000000000007
    RHS_V     voltage_law_upper.1  40.000000000000007
    RHS_V     voltage_law_upper.2  40.000000000000007
    RHS_V     voltage_law_upper.3  40.000000000000007
    RHS_V     voltage_law_lower.0  -40.000000000000007
    RHS_V     voltage_law_lower.1  -40.000000000000007
    RHS_V     voltage_law_lower.2  -40.000000000000007
    RHS_V     voltage_law_lower.3  -40.000000000000007
    RHS_V     balance.0  100
    RHS_V     balance.1  40
    RHS_V     balance.2  30
    RHS_V     balance.3  20
    RHS_V     balance.4  10
    RHS_V     voltage_law_upper.4  40.000000000000007
    RHS_V     voltage_law_upper.5  40.000000000000007
    RHS_V     voltage_law_upper.6  40.000000000000007
    RHS_V     voltage_law_upper.7  40.000000000000007
    RHS_V     voltage_law_lower.4  -40.000000000000007
    RHS_V     voltage_law_lower.5  -40.000000000000007
    RHS_V     voltage_law_lower.6  -40.000000000000007
    RHS_V     voltage_law_lower.7  -40.000000000000007
    RHS_V     balance.5  100
    RHS_V     balance.6  40
    RHS_V     balance.7  30
    RHS_V     balance.8  20
    RHS_V     balance.9  10
    RHS_V     risk_cap_1.0  986.66666666666674
    RHS_V     balance.10  100
    RHS_V     balance.11  40
    RHS_V     balance.12  30
    RHS_V     balance.13  20
    RHS_V     balance.14  10
    RHS_V     balance.15  100
    RHS_V     balance.16  40
    RHS_V     balance.17  30
    RHS_V     balance.18  20
    RHS_V     balance.19  10
BOUNDS
 BV BOUND     bury_1  
 BV BOUND     bury_2  
 BV BOUND     bury_3  
 BV BOUND     bury_4  
 LO BOUND     flow.0    -100
 UP BOUND     flow.0    100
 LO BOUND     flow.1    -100
 UP BOUND     flow.1    100
 LO BOUND     flow.2    -100
 UP BOUND     flow.2    100
 LO BOUND     flow.3    -100
 UP BOUND     flow.3    100
 FR BOUND     angle.0 
 FR BOUND     angle.1 
 FR BOUND     angle.2 
 FR BOUND     angle.3 
 FR BOUND     angle.4 
 UP BOUND     shed.0    100
 UP BOUND     shed.1    40
 UP BOUND     shed.2    30
 UP BOUND     shed.3    20
 UP BOUND     shed.4    10
 UP BOUND     supply.0  500
 LO BOUND     flow.4    -100
 UP BOUND     flow.4    100
 LO BOUND     flow.5    -100
 UP BOUND     flow.5    100
 LO BOUND     flow.6    -100
 UP BOUND     flow.6    100
 LO BOUND     flow.7    -100
 UP BOUND     flow.7    100
 FR BOUND     angle.5 
 FR BOUND     angle.6 
 FR BOUND     angle.7 
 FR BOUND     angle.8 
 FR BOUND     angle.9 
 UP BOUND     shed.5    100
 UP BOUND     shed.6    40
 UP BOUND     shed.7    30
 UP BOUND     shed.8    20
 UP BOUND     shed.9    10
 UP BOUND     supply.1  500
 LO BOUND     flow.8    -100
 UP BOUND     flow.8    100
 LO BOUND     flow.9    -100
 UP BOUND     flow.9    100
 LO BOUND     flow.10   -100
 UP BOUND     flow.10   100
 LO BOUND     flow.11   -100
 UP BOUND     flow.11   100
 FR BOUND     angle.10
 FR BOUND     angle.11
 FR BOUND     angle.12
 FR BOUND     angle.13
 FR BOUND     angle.14
 UP BOUND     shed.10   100
 UP BOUND     shed.11   40
 UP BOUND     shed.12   30
 UP BOUND     shed.13   20
 UP BOUND     shed.14   10
 UP BOUND     supply.2  500
 LO BOUND     flow.12   -100
 UP BOUND     flow.12   100
 LO BOUND     flow.13   -100
 UP BOUND     flow.13   100
 LO BOUND     flow.14   -100
 UP BOUND     flow.14   100
 LO BOUND     flow.15   -100
 UP BOUND     flow.15   100
 FR BOUND     angle.15
 FR BOUND     angle.16
 FR BOUND     angle.17
 FR BOUND     angle.18
 FR BOUND     angle.19
 UP BOUND     shed.15   100
 UP BOUND     shed.16   40
 UP BOUND     shed.17   30
 UP BOUND     shed.18   20
 UP BOUND     shed.19   10
 UP BOUND     supply.3  500
ENDATA
