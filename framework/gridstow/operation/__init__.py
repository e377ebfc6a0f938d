"""The optimal dispatch of one design in one state."""
