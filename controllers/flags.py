"""What each flag on a frame means, and what to do about it."""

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
    "model_mismatch": (
        "More is left unexplained than the stated model error allows, so std_deg was widened. Calibrate, "
        "look for reflections, or state a larger model_error."
    ),
    "poor_fit": (
        "No set of plane waves explains the frame, so it does not feed the tracks. Check the calibration, "
        "the element positions and order, and for strong reflections."
    ),
}
