"""The paper's model: what a chain yields in one slot, exactly or by the normal method."""
