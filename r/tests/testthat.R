library(testthat)
library(resight)

test_check("resight")
