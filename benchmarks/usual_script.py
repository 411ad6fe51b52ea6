"""What cosim is measured against: socket TraCI with one call for each vehicle at each step, and no scheduling."""

import sys

import traci

from cosim.sumo_install import sumo_binary

traci.start([sumo_binary("sumo"), "-c", sys.argv[1]])
end_s = traci.simulation.getEndTime()
while traci.simulation.getTime() < end_s:
    traci.simulationStep()
    for vehicle in traci.vehicle.getIDList():
        traci.vehicle.getPosition(vehicle)
traci.close()
