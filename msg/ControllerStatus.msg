# What the controller did in one period. The stamp is that of the torque it describes.

string CERTIFIED="certified"  # the state is in the certified set and the torque meets the barrier condition;
                              # the proof also needs hold_exceeded and age_exceeded to be false
string RECOVERY="recovery"    # the state is outside the set; the torque is bounded and detumbles
string FAULT="fault"          # the data cannot be trusted; the torque is zero
string DISABLED="disabled"    # switched off or shutting down; the torque is zero

std_msgs/Header header

string mode                   # one of the constants above
string reason                 # the cause of the mode, or a warning; empty when all is well

float64 barrier               # h, relative to the reference; <= 0 in the certified set; NaN without a state
float64 value                 # V, relative to the reference; NaN without a state
bool barrier_active           # the barrier condition shaped the torque
bool filtering                # the torque is the safety filter's answer to nominal_torque

float64 solve_time            # s, wall time from state to torque
float64 state_age             # s, of the older of attitude and rate; NaN without a state
float64 hold                  # s, for which the previous torque was held
bool hold_exceeded            # that hold was longer than the certificate covers

geometry_msgs/Quaternion target     # body to world; the attitude asked for
geometry_msgs/Quaternion reference  # body to world; the governor's intermediate target on the way to it

# New fields go at the end, so that older bags can still be read. A number that does not apply is NaN.

geometry_msgs/Quaternion attitude      # body to world; as measured, after `mounting`
geometry_msgs/Vector3 rate             # rad/s, body frame; as measured
geometry_msgs/Vector3 target_rate      # rad/s, world frame
geometry_msgs/Vector3 reference_rate   # rad/s, in the reference's frame
bool has_target                        # a target, an aim or a hold has been asked for
float64 error                          # rad, from the attitude to the target; for an aim, from the axis to its direction
bool arrived                           # the slew to the present target has ended

bool age_exceeded                      # the state was older than the certificate covers
bool latched                           # the monitor's fault stands until `enable` is called
geometry_msgs/Vector3 disturbance      # N m, body frame; the observer's estimate

float64[] wheel_torque                 # N m, on each wheel about its axis, in the problem's order
float64[] wheel_momentum               # N m s, likewise; as measured
float64 momentum_used                  # the total angular momentum, as a share of stored_momentum
float64 saturation_time                # s until that share is 1, at the present disturbance
geometry_msgs/Vector3 unloading_torque # N m, body frame; an outside torque that would unload the wheels

string[] cones                         # their names, in the problem's order
float64[] clearance                    # rad, from each cone's edge; negative on the wrong side
geometry_msgs/Vector3[] directions     # world frame; the direction in force for each cone
