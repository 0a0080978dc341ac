<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-21 15:40:26 by Eclipse SUMO sumo Version 1.15.0
<configuration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="grid.net.xml"/>
        <route-files value="few.rou.xml"/>
        <additional-files value="close.add.xml"/>
    </input>

    <output>
        <human-readable-time value="true"/>
        <vehroute-output value="clock.xml"/>
        <vehroute-output.exit-times value="true"/>
        <vehroute-output.write-unfinished value="true"/>
        <vehroute-output.internal value="true"/>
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
    <vehicle id="early_end" depart="00:00:05" arrivalEdge="1" arrival="00:00:22">
        <route edges="C2C1 :C1_1 C1C0 :C0_0 C0B0 :B0_3 B0A0" exitTimes="00:00:14 00:00:15 00:00:22 -1 -1 -1 -1"/>
    </vehicle>

    <vehicle id="late_start" depart="00:00:04" departEdge="1" arrival="00:00:31">
        <route edges="A0A1 :A1_5 A1A2 :A2_1 A2B2 :B2_5 B2C2" exitTimes="00:00:15 00:00:15 00:00:24 00:00:25 00:00:31 -1 -1"/>
    </vehicle>

    <vehicle id="007" depart="00:00:00" arrival="00:00:34">
        <route edges="A0B0 :B0_4 B0C0 :C0_1 C0C1 :C1_2 C1C2" exitTimes="00:00:09 00:00:10 00:00:17 00:00:19 00:00:27 00:00:28 00:00:34"/>
    </vehicle>

    <person id="walker" depart="00:00:06" arrival="00:00:41">
        <walk edges="A0B0" exitTimes="00:00:41" started="00:00:06" ended="00:00:41"/>
    </person>

    <vehicle id="detour" depart="00:00:02" arrival="00:01:03">
        <routeDistribution>
            <route replacedOnEdge="A1B1" reason="r" replacedAtTime="00:00:02" probability="0" edges="A1B1 :B1_10 B1C1 :C1_5 C1C2 :C2_0 C2B2"/>
            <route edges="A1B1 :B1_9 B1B0 :B0_1 B0C0 :C0_1 C0C1 :C1_2 C1C2 :C2_0 C2B2" exitTimes="00:00:13 00:00:14 00:00:24 00:00:26 00:00:35 00:00:36 00:00:45 00:00:46 00:00:54 00:00:55 00:01:03"/>
        </routeDistribution>
    </vehicle>

    <vehicle id="stopper" depart="00:00:09" arrival="00:01:05">
        <route edges="B0B1 :B1_7 B1B2 :B2_3 B2A2" exitTimes="00:00:19 00:00:21 00:00:53 00:00:56 00:01:05"/>
        <stop lane="B1B2_0" duration="00:00:20" started="00:00:32" ended="00:00:52"/>
    </vehicle>

    <vehicle id="unfinished" depart="00:01:35">
        <route edges="A0B0 :B0_4 B0C0 :C0_1 C0C1 :C1_2 C1C2 :C2_0 C2B2 :B2_0 B2A2" exitTimes="00:01:45 00:01:46 00:01:53 00:01:54 -1 -1 -1 -1 -1 -1 -1"/>
    </vehicle>

    <vehicle id="unfinished_detour" depart="00:01:36">
        <routeDistribution>
            <route replacedOnEdge="A1B1" reason="r" replacedAtTime="00:01:36" probability="0" edges="A1B1 :B1_10 B1C1 :C1_5 C1C2 :C2_0 C2B2"/>
            <route edges="A1B1 :B1_9 B1B0 :B0_1 B0C0 :C0_1 C0C1 :C1_2 C1C2 :C2_0 C2B2" exitTimes="00:01:47 00:01:49 00:01:58 -1 -1 -1 -1 -1 -1 -1 -1"/>
        </routeDistribution>
    </vehicle>

    <vehicle id="just_left" depart="00:01:58">
        <route edges="A2A1 :A1_0 A1A0" exitTimes="-1 -1 -1"/>
    </vehicle>

</routes>
