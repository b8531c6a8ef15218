# Writes r_values.csv. From the project's root: Rscript tests/outside/generate.R
library(clubSandwich)
library(sandwich)
produc <- read.csv("sample_data/produc.csv")
fit <- lm(log(gsp) ~ log(pcap) + log(emp) + unemp, produc)
cr2 <- vcovCR(fit, produc$region, "CR2")
joint <- Wald_test(fit, constrain_zero(c(2, 4)), cr2, test = "HTZ")
errors <- function(variance) sqrt(diag(variance))
values <- list(
  estimate = coef(fit),
  iid = errors(vcov(fit)),
  hc0 = errors(vcovHC(fit, "HC0")),
  hc1 = errors(vcovHC(fit, "HC1")),
  cr0 = errors(vcovCL(fit, ~region, "HC0", cadjust = FALSE)),
  cr1g = errors(vcovCL(fit, ~region, "HC0")),
  cr1 = errors(vcovCL(fit, ~region, "HC1")),
  cr2 = errors(cr2),
  cr2_df = coef_test(fit, cr2)$df_Satt,
  htz = c(joint$df_denom, joint$p_val),
  two_way_cr0 = errors(vcovCL(fit, ~ state + year, "HC0", cadjust = FALSE, multi0 = FALSE))
)
versions <- sapply(c("clubSandwich", "sandwich"), function(p) paste(p, packageVersion(p)))
lines <- sapply(values, function(v) paste(sprintf("%.15g", v), collapse = ","))
writeLines(c(paste("#", toString(versions)), paste(names(values), lines, sep = ",")),
           "tests/outside/r_values.csv")
