"""The three answers that every result gives: was the file read rightly, did the sampler work, does the model fit?"""
