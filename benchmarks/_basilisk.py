"""The closed-loop slew of `spacecraft.py` in Basilisk, with its own compiled modules and no logging."""

import time

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.fswAlgorithms import attTrackingError, inertial3D, mrpFeedback, rwMotorTorque
from Basilisk.simulation import reactionWheelStateEffector, simpleNav, spacecraft, svIntegrators
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeRW


def fly(setup, inertia, omega, steps, *, exact=False):
    """One case: the seconds that its run takes, without the setting up, and its last attitude as MRPs.

    With `exact` a method of eighth order replaces that of fourth.
    """
    craft = spacecraft.Spacecraft()
    craft.hub.mHub, craft.hub.IHubPntBc_B, craft.hub.omega_BN_BInit = 100.0, inertia.tolist(), omega.tolist()
    if exact:
        integrator = svIntegrators.svIntegratorRKF78(craft)
        craft.setIntegrator(integrator)
    factory, wheels = simIncludeRW.rwFactory(), reactionWheelStateEffector.ReactionWheelStateEffector()
    for axis in setup.axes:
        factory.create(
            "custom", axis, Js=setup.spin, u_max=setup.max_torque, Omega_max=setup.max_speed / macros.RPM
        )
    factory.addToSpacecraft("wheels", wheels, craft)
    wheel_layout = factory.getConfigMessage()
    vehicle = messaging.VehicleConfigMsg().write(
        messaging.VehicleConfigMsgPayload(ISCPntB_B=setup.inertia.ravel().tolist())
    )

    navigation, goal, error = (
        simpleNav.SimpleNav(),
        inertial3D.inertial3D(),
        attTrackingError.attTrackingError(),
    )
    law, motors = mrpFeedback.mrpFeedback(), rwMotorTorque.rwMotorTorque()
    goal.sigma_R0N = setup.goal.tolist()
    law.K, law.P, law.Ki, law.controlLawType = setup.k, setup.p, -1.0, 1
    motors.controlAxes_B = np.eye(3).ravel().tolist()
    for reader, message in [
        (navigation.scStateInMsg, craft.scStateOutMsg),
        (error.attNavInMsg, navigation.attOutMsg),
        (error.attRefInMsg, goal.attRefOutMsg),
        (law.guidInMsg, error.attGuidOutMsg),
        (law.vehConfigInMsg, vehicle),
        (law.rwParamsInMsg, wheel_layout),
        (law.rwSpeedsInMsg, wheels.rwSpeedOutMsg),
        (motors.vehControlInMsg, law.cmdTorqueOutMsg),
        (motors.rwParamsInMsg, wheel_layout),
        (wheels.rwMotorCmdInMsg, motors.rwMotorTorqueOutMsg),
    ]:
        reader.subscribeTo(message)

    simulation = SimulationBaseClass.SimBaseClass()
    process = simulation.CreateNewProcess("all")
    process.addTask(simulation.CreateNewTask("loop", macros.sec2nano(setup.step)))
    for module in (craft, navigation, goal, error, law, motors, wheels):
        simulation.AddModelToTask("loop", module)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(setup.step * steps))
    start = time.perf_counter()
    simulation.ExecuteSimulation()
    return time.perf_counter() - start, np.array(craft.scStateOutMsg.read().sigma_BN)
