"""What each flag on a frame means, and what to do about it."""

POOR_FIT = 0.5  # below this, more is unexplained than explained

FLAG_ADVICE = {
    "clipped": "Samples reached the converter's limit. Lower the receiver gain or the source's power.",
    "non_finite": "Samples held NaN or infinity, and those dwells were left out. Check what wrote them.",
    "no_signal": "Every sample was the same, without even noise. Check the receiver, or what wrote the file.",
    "dropped_dwell": "A device failed during a dwell, which was left out. Check its link if this recurs.",
    "unknown_chip_phase": (
        "The phase between the FMCOMMS5's two chips changes at every start and retune, and bearings are wrong "
        "until it is measured. Run sparsebeam calibrate."
    ),
    "stale_calibration": (
        "The devices, frequency or gains differ from those of the calibration. Restore them, or calibrate again."
    ),
    "ambiguous": (
        "The elements stand over half a wavelength apart, so another direction fits equally well; the one "
        "nearest boresight is given. Keep sources within the unambiguous sector, or move the elements closer."
    ),
    "learning_clutter": "These frames served to learn what is there without a target, and were not searched.",
    "model_mismatch": (
        "More is left unexplained than the stated model error allows, so std_deg was widened. Calibrate, "
        "look for reflections, or state a larger model_error."
    ),
    "poor_fit": (
        "No set of plane waves explains the frame, so it does not feed the tracks. Check the calibration, "
        "the element positions and order, and for strong reflections."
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
