"""The CCSDS messages: OEM, OPM and TDM."""
