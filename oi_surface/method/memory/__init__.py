"""What earlier cycles have learnt."""
