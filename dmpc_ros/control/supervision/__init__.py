"""Whether the controller may act: its inputs, its clock and its modes."""
