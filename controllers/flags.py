"""What each flag on a frame means, and what to do about it."""

FLAG_ADVICE = {
    "clipped": "Samples reached the converter's limit. Lower the receiver gain or the source's power.",
    "non_finite": "Samples held NaN or infinity, and those dwells were left out or filled in. Check what wrote them.",
    "no_signal": "Every sample was the same, without even noise. Check the receiver, or what wrote the file.",
    "interference": (
        "Spikes or another radar's sweeps stood out of the samples, and were filled in from their neighbours. "
        "If weak targets go missing, move the carrier or check the link to the converter."
    ),
    "lost_samples": (
        "A run of one value stood in place of samples, as after a lost packet. They were filled in from the other "
        "repeats, or their dwells were left out. Lower the data rate, or give the capture a link of its own."
    ),
    "dropped_dwell": "A device failed during a dwell, which was left out. Check its link if this recurs.",
    "settings_changed": (
        "Another program, or a restart, changed a board's settings. They were restored, and the dwells that they "
        "may have spoilt were left out. Close whatever else uses the board."
    ),
    "gap_in_dwell": (
        "The receiver lost samples within a dwell, which smears narrow signals. Take fewer samples, lower the "
        "sample rate, or lengthen a Kraken's frames."
    ),
    "receiver_restarted": (
        "The radio or its flowgraph started again during the run, which on many radios changes the phases "
        "between the channels. Check them with sparsebeam calibrate --check."
    ),
    "stale_samples": (
        "The receiver falls behind real time, so a bearing may be that of an earlier moment. On a Kraken, make "
        "cpi_size times decimation_ratio at least daq_buffer_size."
    ),
    "unknown_chip_phase": (
        "The phase between the FMCOMMS5's two chips changes at every start and retune, and bearings are wrong "
        "until it is measured. Run sparsebeam calibrate."
    ),
    "stale_calibration": (
        "The devices, frequency or gains differ from those of the calibration. Restore them, or calibrate again."
    ),
    "ambiguous": (
        "Another direction fits within the errors; of those that fit alike, the one nearest boresight is given. "
        "The elements stand over half a wavelength apart, a flat array is tilted, or there are too few dwells. "
        "Keep sources within the unambiguous sector, move the elements closer, or take more dwells."
    ),
    "crowded": (
        "As many sources were found as were looked for, so there may be more. Raise --max-sources if it was "
        "given. Otherwise more signals overlap than the array can count: use more elements or dwells. On a pair, "
        "a late echo or receivers that drift look the same, and std_deg was widened."
    ),
    "dc_only": (
        "Nothing is left once each channel's mean is removed, but the means look like a source. If it sits on "
        "the centre frequency, or the samples are channel estimates, use --keep-dc."
    ),
    "channels_out_of_step": (
        "The same signal reaches the channels at different times, so bearings are poorer: where three others "
        "are in step, those channels were left out. Synchronise the receivers, or use --align."
    ),
    "uneven_channels": (
        "The channels differ much in gain or noise, which was allowed for. Check the antenna, cable and gain "
        "of each that is named. Indoors, an element may just stand in a fade. Directional antennas need "
        "--patterns, or calibrate --sweep."
    ),
    "array_fault": (
        "A fault of the array was found and allowed for, so the bearings hold, with a wider std_deg. To narrow it, "
        "mend the fault or measure it."
    ),
    "learning_clutter": "These frames served to learn what is there without a target, and were not searched.",
    "model_mismatch": (
        "More is left unexplained than the stated model error allows, so std_deg was widened. For unequal "
        "receivers or cables, run sparsebeam calibrate. Directional or strongly coupled antennas need --patterns, "
        "or calibrate --sweep. Otherwise look for reflections, or state a larger model_error."
    ),
    "poor_fit": (
        "Less than half of the signal is explained, so std_deg is wide, and a bearing that says nothing is "
        "not tracked. Check the calibration, the element positions and order, and for strong reflections."
    ),
}

SENSING_ADVICE = FLAG_ADVICE | {
    "non_finite": "Time samples held NaN or infinity, and were left out. Check what wrote them.",
    "ambiguous": (
        "Another pairing of the two arms fits nearly as well, so the marked sources may have exchanged "
        "components: take a few more time samples in a frame. Or the elements stand over half a wavelength "
        "apart at the highest frequency: filter that band out, or move them closer."
    ),
    "above_band": (
        "A source lies above the highest frequency given, and is not among the detections. Raise --max-frequency."
    ),
    "crowded": (
        "As many sources were found as were looked for, so there may be more. Raise --max-sources, "
        "which can reach half the elements of an arm."
    ),
    "poor_fit": (
        "Something stands above the noise that no set of plane waves explains. Check the calibration, "
        "the element positions and order, and the receivers' DC offsets."
    ),
}
