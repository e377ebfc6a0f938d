"""OpenDSS circuits. A script is never run: only what describes the circuit reaches the engine."""
