<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-21 15:36:19 by Eclipse SUMO sumo Version 1.15.0
<configuration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="grid.net.xml"/>
        <route-files value="in.rou.xml"/>
        <additional-files value="close.add.xml"/>
    </input>

    <output>
        <vehroute-output value="untimed.xml"/>
        <vehroute-output.write-unfinished value="true"/>
    </output>

    <time>
        <end value="120"/>
    </time>

    <report>
        <xml-validation value="never"/>
        <xml-validation.net value="never"/>
        <xml-validation.routes value="never"/>
        <no-step-log value="true"/>
    </report>

</configuration>
-->

<routes xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/routes_file.xsd">
    <vehicle id="early_end" depart="5.00" arrivalEdge="1" arrival="25.00">
        <route edges="C2C1 C1C0 C0B0 B0A0"/>
    </vehicle>

    <vehicle id="late_start" depart="4.00" departEdge="1" arrival="31.00">
        <route edges="A0A1 A1A2 A2B2 B2C2"/>
    </vehicle>

    <vehicle id="007" depart="0.00" arrival="34.00">
        <route edges="A0B0 B0C0 C0C1 C1C2"/>
    </vehicle>

    <person id="walker" depart="6.00" arrival="40.00">
        <walk edges="A0B0"/>
    </person>

    <vehicle id="late_detour" depart="5.00" departEdge="1" arrival="56.00">
        <routeDistribution>
            <route replacedOnEdge="A1B1" replacedOnIndex="1" reason="r" replacedAtTime="5.00" probability="0" edges="A2A1 A1B1 B1C1 C1C2"/>
            <route edges="A2A1 A1B1 B1B0 B0C0 C0C1 C1C2"/>
        </routeDistribution>
    </vehicle>

    <vehicle id="detour" depart="2.00" arrival="63.00">
        <routeDistribution>
            <route replacedOnEdge="A1B1" reason="r" replacedAtTime="2.00" probability="0" edges="A1B1 B1C1 C1C2 C2B2"/>
            <route edges="A1B1 B1B0 B0C0 C0C1 C1C2 C2B2"/>
        </routeDistribution>
    </vehicle>

    <vehicle id="stopper" depart="9.00" arrival="63.00">
        <route edges="B0B1 B1B2 B2A2"/>
        <stop lane="B1B2_0" duration="20.00"/>
    </vehicle>

    <vehicle id="midway_detour" depart="4.00" arrival="82.00">
        <routeDistribution>
            <route replacedOnEdge="A1B1" replacedOnIndex="1" reason="r" replacedAtTime="16.00" probability="0" edges="A0A1 A1B1 B1C1 C1C0"/>
            <route edges="A0A1 A1B1 B1B2 B2C2 C2C1 C1C0"/>
        </routeDistribution>
    </vehicle>

    <vehicle id="unfinished" depart="95.00">
        <route edges="A0B0 B0C0 C0C1 C1C2 C2B2 B2A2"/>
    </vehicle>

    <vehicle id="unfinished_detour" depart="96.00">
        <routeDistribution>
            <route replacedOnEdge="A1B1" reason="r" replacedAtTime="96.00" probability="0" edges="A1B1 B1C1 C1C2 C2B2"/>
            <route edges="A1B1 B1B0 B0C0 C0C1 C1C2 C2B2"/>
        </routeDistribution>
    </vehicle>

    <vehicle id="just_left" depart="118.00">
        <route edges="A2A1 A1A0"/>
    </vehicle>

</routes>
