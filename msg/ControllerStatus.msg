# What the controller did in one period. The stamp is that of the torque it describes.

string CERTIFIED="certified"  # the state is in the certified set and the torque meets the barrier condition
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
