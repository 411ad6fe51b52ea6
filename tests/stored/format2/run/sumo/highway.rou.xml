<?xml version='1.0' encoding='utf-8'?>
<routes>
  <vType id="car" length="5.0" probability="0.9" minGap="2.5" tau="1.0" />
  <vType id="truck" vClass="truck" length="12.0" maxSpeed="25.0" probability="0.1" minGap="2.5" tau="1.0" />
  <vTypeDistribution id="mixed" vTypes="car truck" />
  <route id="east" edges="east" />
  <route id="west" edges="west" />
  <vehicle id="east0_6" type="car" route="east" depart="0" departLane="0" departPos="2381.33" departSpeed="12.50" />
  <vehicle id="east0_5" type="car" route="east" depart="0" departLane="0" departPos="2039.48" departSpeed="12.50" />
  <vehicle id="east0_4" type="car" route="east" depart="0" departLane="0" departPos="1697.62" departSpeed="12.50" />
  <vehicle id="east0_3" type="car" route="east" depart="0" departLane="0" departPos="1355.76" departSpeed="12.50" />
  <vehicle id="east0_2" type="car" route="east" depart="0" departLane="0" departPos="1013.90" departSpeed="12.50" />
  <vehicle id="east0_1" type="truck" route="east" depart="0" departLane="0" departPos="672.05" departSpeed="12.50" />
  <vehicle id="east0_0" type="car" route="east" depart="0" departLane="0" departPos="323.19" departSpeed="12.50" />
  <vehicle id="west0_6" type="car" route="west" depart="0" departLane="0" departPos="2205.66" departSpeed="12.50" />
  <vehicle id="west0_5" type="truck" route="west" depart="0" departLane="0" departPos="1863.80" departSpeed="12.50" />
  <vehicle id="west0_4" type="car" route="west" depart="0" departLane="0" departPos="1514.94" departSpeed="12.50" />
  <vehicle id="west0_3" type="car" route="west" depart="0" departLane="0" departPos="1173.09" departSpeed="12.50" />
  <vehicle id="west0_2" type="car" route="west" depart="0" departLane="0" departPos="831.23" departSpeed="12.50" />
  <vehicle id="west0_1" type="car" route="west" depart="0" departLane="0" departPos="489.37" departSpeed="12.50" />
  <vehicle id="west0_0" type="car" route="west" depart="0" departLane="0" departPos="147.51" departSpeed="12.50" />
  <flow id="west0" begin="8.42" end="90.42" period="10.383" type="mixed" route="west" departLane="0" departSpeed="avg" />
  <flow id="east0" begin="9.28" end="91.28" period="10.383" type="mixed" route="east" departLane="0" departSpeed="avg" />
</routes>