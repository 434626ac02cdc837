"""How a vacancy or an interstitial moves: its states, the hops between them, and their network."""
