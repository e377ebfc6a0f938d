"""What a plug-in extends: components, time, ageing and money."""
