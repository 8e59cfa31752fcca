"""Forward models: the data that an image predicts, its Jacobian and the adjoint."""
