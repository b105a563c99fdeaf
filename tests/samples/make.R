# Saves the invented fish of fish.csv as R does. Run in this folder: Rscript make.R
fish <- read.csv("fish.csv", colClasses = c(tag_id = "character"), na.strings = "", encoding = "UTF-8")
fish$programme <- factor(fish$programme)
fish$release_date <- as.POSIXct(fish$release_date, tz = "Pacific/Noumea")
fish$recapture_date <- as.Date(fish$recapture_date)
saveRDS(fish, "fish.rds")
effort <- data.frame(year = 2008:2010, effort = c(3, 4, 5))
remark <- "not a table"
save(fish, effort, remark, file = "fish.RData", compress = "xz")
