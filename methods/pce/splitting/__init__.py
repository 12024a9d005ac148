"""An operator splitting method for the projected model, whose work is linear in the number of modes."""
