"""From traces to picks and fields.

A trace's spectrum is taken to be  pulse × transmitter's response × receiver's response × field,  where the
field is that between two ideal elements with faces (`core.elements`). The steps, each with its result:

    survey       a sample of traces shows the pulse, its moveout and the faces     Survey
    arrivals     every trace is timed on the scanner's own clock                   Arrivals
    calibration  the arrivals through water show what the scanner adds             Calibration
    doubts       whether the traces can support that calibration                   warnings
    picks        the arrivals less the calibration are travel times                Picks
    fields       gated spectra over the scanner's response are fields              Scan
    report       what the user and the scan's record are told

Tables have one row for each transmitter and one column for each receiver. Each rank reads only its own
transmitters' traces, and all ranks get the tables.
"""
