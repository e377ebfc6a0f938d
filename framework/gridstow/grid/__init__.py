"""The network and its power flow."""
