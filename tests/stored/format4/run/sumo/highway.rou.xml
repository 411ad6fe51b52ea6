<?xml version='1.0' encoding='utf-8'?>
<routes>
  <vType id="car" length="5.0" probability="0.9" minGap="2.5" tau="1.0" />
  <vType id="truck" vClass="truck" length="12.0" maxSpeed="25.0" probability="0.1" minGap="2.5" tau="1.0" />
  <vTypeDistribution id="mixed" vTypes="car truck" />
  <route id="east" edges="east" />
  <route id="west" edges="west" />
  <vehicle id="east0_8" type="car" route="east" depart="0" departLane="0" departPos="3578.56" departSpeed="12.50" />
  <vehicle id="east0_7" type="car" route="east" depart="0" departLane="0" departPos="3179.34" departSpeed="12.50" />
  <vehicle id="east0_6" type="car" route="east" depart="0" departLane="0" departPos="2780.11" departSpeed="12.50" />
  <vehicle id="east0_5" type="car" route="east" depart="0" departLane="0" departPos="2380.89" departSpeed="12.50" />
  <vehicle id="east0_4" type="car" route="east" depart="0" departLane="0" departPos="1981.67" departSpeed="12.50" />
  <vehicle id="east0_3" type="car" route="east" depart="0" departLane="0" departPos="1582.45" departSpeed="12.50" />
  <vehicle id="east0_2" type="car" route="east" depart="0" departLane="0" departPos="1183.23" departSpeed="12.50" />
  <vehicle id="east0_1" type="truck" route="east" depart="0" departLane="0" departPos="784.00" departSpeed="12.50" />
  <vehicle id="east0_0" type="car" route="east" depart="0" departLane="0" departPos="377.78" departSpeed="12.50" />
  <vehicle id="west0_8" type="truck" route="west" depart="0" departLane="0" departPos="3279.86" departSpeed="12.50" />
  <vehicle id="west0_7" type="car" route="west" depart="0" departLane="0" departPos="2873.63" departSpeed="12.50" />
  <vehicle id="west0_6" type="car" route="west" depart="0" departLane="0" departPos="2474.41" departSpeed="12.50" />
  <vehicle id="west0_5" type="car" route="west" depart="0" departLane="0" departPos="2075.19" departSpeed="12.50" />
  <vehicle id="west0_4" type="car" route="west" depart="0" departLane="0" departPos="1675.97" departSpeed="12.50" />
  <vehicle id="west0_3" type="car" route="west" depart="0" departLane="0" departPos="1276.75" departSpeed="12.50" />
  <vehicle id="west0_2" type="car" route="west" depart="0" departLane="0" departPos="877.52" departSpeed="12.50" />
  <vehicle id="west0_1" type="car" route="west" depart="0" departLane="0" departPos="478.30" departSpeed="12.50" />
  <vehicle id="west0_0" type="car" route="west" depart="0" departLane="0" departPos="79.08" departSpeed="12.50" />
  <flow id="west0" begin="1.315" end="83.315" period="12.361" type="mixed" route="west" departLane="0" departSpeed="avg" />
  <flow id="east0" begin="1.798" end="83.798" period="12.361" type="mixed" route="east" departLane="0" departSpeed="avg" />
</routes>