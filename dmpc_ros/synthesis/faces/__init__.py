"""The strategy for a rigid body: a barrier for each limit on the rates, so that nothing has to be grown."""
