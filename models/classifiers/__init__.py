"""Split-sample classifiers: can a model tell the subject from the referent?"""
