"""The distributions of one part's pipelines, with an uncertain rate or an order quantity."""
