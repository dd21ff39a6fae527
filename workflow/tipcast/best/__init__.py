"""The method `best`: the smallest reduced model that the equations confirm at the prediction."""
