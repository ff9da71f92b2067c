"""What it gains to aim Φ at the tracks, for two sources half a beam apart."""

from sparsebeam import evaluate

evaluation = evaluate("mock:phaser", angles_deg=-20, neighbours_deg=8, designs=["random", "adaptive"])
for row in evaluation.rows:
    print(f"{row.design}: RMSE {row.rmse_deg:.3f}° ({row.rmse_low_deg:.3f} to {row.rmse_high_deg:.3f})")
