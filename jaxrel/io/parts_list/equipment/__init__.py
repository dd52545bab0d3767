"""An equipment list: the blocks of a plant, with their repairs, crews and stores."""
