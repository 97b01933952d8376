"""What is learnt from what. The graph, Hydra, MLflow and sweeps serve every task alike."""
