"""Nodes that connect the controller to vehicles with messages and conventions of their own."""
