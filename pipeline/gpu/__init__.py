"""The optional GPU back end. It counts partners in any layer of the chase; witnesses and elections,
which few subjects need, stay on the CPU.

    source      the CUDA source, with the constants that it shares with Python
    speeds      what was measured of a device, and where that is kept
    device      one GPU through CuPy: streams, pinned transfers, and memory under a budget
    inputs      what a rule needs there
    tiles       a batch in parts that fit
    counting    one rule's counts on one batch
    backend     which tasks go there, and the fall back to the CPU
    self_test   compares a device's results with the CPU's
    benchmark   compares its speed
    start       finds the devices, and tests them
"""
