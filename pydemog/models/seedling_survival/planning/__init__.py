"""Whether flagging is worth it, for a study that is still to be done."""
