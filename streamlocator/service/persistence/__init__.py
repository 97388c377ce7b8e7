"""What the service keeps on disk: events until they are delivered, and what it has learnt."""
