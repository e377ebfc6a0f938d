"""The integer choices around the continuous problem: charge or discharge, on or off, and sizes."""
