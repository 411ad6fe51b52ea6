<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2027-01-02T06:53:58.853882+00:00 by Eclipse SUMO netconvert 1.28.0
<netconvertConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/netconvertConfiguration.xsd">

    <input>
        <node-files value="nodes.xml"/>
        <edge-files value="edges.xml"/>
        <connection-files value="connections.xml"/>
    </input>

    <output>
        <output-file value="highway.net.xml"/>
    </output>

    <processing>
        <offset.disable-normalization value="true"/>
    </processing>

    <junctions>
        <no-internal-links value="true"/>
        <no-turnarounds value="true"/>
        <junctions.limit-turn-speed value="-1"/>
    </junctions>

    <report>
        <xml-validation value="never"/>
    </report>

</netconvertConfiguration>
-->

<net version="1.20" junctionCornerDetail="5" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,0.00" convBoundary="-1800.00,0.00,1800.00,0.00" origBoundary="-1800.00,0.00,1800.00,0.00" projParameter="!"/>

    <edge id="east" from="west" to="east" priority="-1">
        <lane id="east_0" index="0" speed="35.00" length="3600.00" width="4.00" shape="-1800.00,-2.00 1800.00,-2.00"/>
    </edge>
    <edge id="west" from="east" to="west" priority="-1">
        <lane id="west_0" index="0" speed="35.00" length="3600.00" width="4.00" shape="1800.00,2.00 -1800.00,2.00"/>
    </edge>

    <junction id="east" type="dead_end" x="1800.00" y="0.00" incLanes="east_0" intLanes="" shape="1800.00,0.00 1800.00,-4.00 1800.00,0.00"/>
    <junction id="west" type="dead_end" x="-1800.00" y="0.00" incLanes="west_0" intLanes="" shape="-1800.00,0.00 -1800.00,4.00 -1800.00,0.00"/>

</net>
