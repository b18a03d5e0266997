# Match() of R's Matching on a CSV file: the ATE with 16 neighbours and a linear adjustment.
suppressMessages(library(Matching))
table <- read.csv(commandArgs(trailingOnly = TRUE)[1])
covariates <- as.matrix(table[, -(1:2)])
taken <- system.time(Match(table$y, table$d, covariates, M = 16, estimand = "ATE", BiasAdjust = TRUE))
cat(sprintf('{"seconds": %f}\n', taken[["elapsed"]]))
