<?xml version="1.0" encoding="UTF-8"?>
<!-- Emergency cooling of a chemical reactor. The plant and its numbers are made up.
     Rates are per hour. Try a mission of 24 hours. -->
<opsa-mef>
  <define-fault-tree name="EmergencyCooling">
    <define-gate name="NoCooling">
      <label>Emergency cooling fails</label>
      <or>
        <gate name="NoSignal"/>
        <gate name="NoFlow"/>
        <basic-event name="TankEmpty"/>
      </or>
    </define-gate>
    <define-gate name="NoSignal">
      <label>Cooling is not started</label>
      <and>
        <gate name="NoTrip"/>
        <basic-event name="Operator"/>
      </and>
    </define-gate>
    <define-gate name="NoTrip">
      <label>Two of the three sensors miss the heat</label>
      <atleast min="2">
        <basic-event name="SensorA"/>
        <basic-event name="SensorB"/>
        <basic-event name="SensorC"/>
      </atleast>
    </define-gate>
    <define-gate name="NoFlow">
      <label>Neither train delivers water</label>
      <and>
        <gate name="TrainA"/>
        <gate name="TrainB"/>
      </and>
    </define-gate>
    <define-gate name="TrainA">
      <label>Train A delivers no water</label>
      <or>
        <basic-event name="PumpA"/>
        <basic-event name="ValveA"/>
        <gate name="NoPower"/>
      </or>
    </define-gate>
    <define-gate name="TrainB">
      <label>Train B delivers no water</label>
      <or>
        <basic-event name="PumpB"/>
        <basic-event name="ValveB"/>
        <gate name="NoPower"/>
        <house-event name="TrainBInRepair"/>
      </or>
    </define-gate>
    <define-gate name="NoPower">
      <label>The bus of both trains has no power</label>
      <and>
        <basic-event name="Grid"/>
        <basic-event name="Diesel"/>
      </and>
    </define-gate>
  </define-fault-tree>

  <define-CCF-group name="Pumps" model="beta-factor">
    <members>
      <basic-event name="PumpA"/>
      <basic-event name="PumpB"/>
    </members>
    <distribution>
      <exponential><parameter name="PumpRate"/><system-mission-time/></exponential>
    </distribution>
    <factor level="2"><float value="0.05"/></factor>
  </define-CCF-group>

  <model-data>
    <!-- A lognormal deviate is a mean, an error factor and its level. -->
    <define-parameter name="PumpRate" unit="hours-1">
      <lognormal-deviate><float value="1e-4"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-parameter>
    <define-parameter name="ValveChance">
      <lognormal-deviate><float value="3e-3"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-parameter>
    <define-parameter name="SensorChance">
      <lognormal-deviate><float value="1e-2"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-parameter>

    <define-basic-event name="ValveA">
      <label>Valve A does not open</label>
      <parameter name="ValveChance"/>
    </define-basic-event>
    <define-basic-event name="ValveB">
      <label>Valve B does not open</label>
      <parameter name="ValveChance"/>
    </define-basic-event>
    <define-basic-event name="SensorA">
      <label>Sensor A reads low</label>
      <parameter name="SensorChance"/>
    </define-basic-event>
    <define-basic-event name="SensorB">
      <label>Sensor B reads low</label>
      <parameter name="SensorChance"/>
    </define-basic-event>
    <define-basic-event name="SensorC">
      <label>Sensor C reads low</label>
      <parameter name="SensorChance"/>
    </define-basic-event>
    <define-basic-event name="Operator">
      <label>The operator does not start it by hand</label>
      <lognormal-deviate><float value="0.1"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-basic-event>
    <define-basic-event name="Grid">
      <label>The grid is lost</label>
      <exponential><float value="5e-5"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="Diesel">
      <label>The diesel generator does not start</label>
      <lognormal-deviate><float value="0.04"/><float value="3"/><float value="0.95"/></lognormal-deviate>
    </define-basic-event>
    <define-basic-event name="TankEmpty">
      <label>The water tank is empty</label>
      <lognormal-deviate><float value="1e-5"/><float value="10"/><float value="0.95"/></lognormal-deviate>
    </define-basic-event>
    <define-house-event name="TrainBInRepair">
      <label>Train B is out for repair</label>
      <constant value="false"/>
    </define-house-event>
  </model-data>
</opsa-mef>
