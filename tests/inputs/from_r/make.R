# Rscript make.R, in this folder. sf, sp, tibble and data.table write their own objects.
# Those of amt, move, move2 and adehabitatLT are built here in the shapes that those packages document.
suppressMessages({library(sf); library(sp); library(tibble); library(data.table)})
d <- read.csv("../cases/track_clean.csv")[1:40, ]
d$animal <- rep(c("Åsa", "Bo"), each = 20)
d$timestamp <- as.POSIXct(d$timestamp, tz = "UTC")
attr(d$timestamp, "tzone") <- "Asia/Tokyo"
points <- st_transform(st_as_sf(d, coords = c("lon", "lat"), crs = 4326), 32612)
xy <- st_coordinates(points)

saveRDS(as.data.table(transform(d, animal = factor(animal), seen = c(TRUE, NA))), "data_table.rds", compress = "xz")
saveRDS(split(d[-1], d$animal), "list.rds", version = 2, compress = "bzip2")
saveRDS(as(points, "Spatial"), "sp.rds")
model <- lm(lon ~ lat, d); helper <- function(x) x + 1
save(points, model, helper, file = "workspace.RData")
other <- data.frame(a = 1:3)
save(d, other, file = "two_tables.rda")

track <- function(rows) structure(tibble(x_ = xy[rows, 1], y_ = xy[rows, 2], t_ = d$timestamp[rows]),
  class = c("track_xyt", "track_xy", "tbl_df", "tbl", "data.frame"), crs_ = st_crs(32612))
saveRDS(tibble(id = c("Åsa", "Bo"), data = list(track(1:20), track(21:40))), "amt_nested.rds")

move2 <- setNames(points, c("who", "when_seen", "geometry"))
move2$battery_changed <- move2$when_seen + 86400
saveRDS(structure(move2, class = c("move2", class(move2)), time_column = "when_seen", track_id_column = "who",
  track_data = data.frame(who = c("Bo", "Åsa"), sex = c("m", "f"))), "move2.rds")

setClass("MoveStack", contains = "SpatialPointsDataFrame", representation(timestamps = "POSIXct", trackId = "factor"))
bare <- SpatialPointsDataFrame(xy, data.frame(sensor = rep("gps", 40)), proj4string = CRS("EPSG:32612"))
saveRDS(new("MoveStack", bare, timestamps = d$timestamp, trackId = factor(d$animal)), "move.rds")

burst <- function(rows) structure(data.frame(x = xy[rows, 1], y = xy[rows, 2], date = d$timestamp[rows]),
  id = d$animal[rows[1]])
saveRDS(structure(list(burst(1:20), burst(21:40)), class = c("ltraj", "list"), proj4string = CRS("EPSG:32612")),
  "ltraj.rds")

# What R's documentation says of factors, POSIXlt, deferred strings, infinite times and raw vectors.
saveRDS(as.data.frame(lapply(transform(d, timestamp = format(timestamp, tz = "UTC")), factor)), "all_factors.rds")
clock <- d; clock$timestamp <- as.POSIXlt(d$timestamp, tz = "America/Denver"); saveRDS(clock, "posixlt.rds")
clock$timestamp <- strptime(format(d$timestamp, tz = "Europe/Oslo"), "%Y-%m-%d %H:%M:%S", tz = "Europe/Oslo")
saveRDS(clock, "strptime.rds")
odd <- transform(d, cover = factor(c(71, 42), levels = c(71, 42)), first_seen = as.Date(Inf, origin = "1970-01-01"))
odd$herd <- as.character(rep(c(100000L, NA), 20)); odd$age <- as.character(rep(c(2.5, NA), 20))
saveRDS(odd, "odd_columns.rds")
in_km <- st_transform(points, "+proj=utm +zone=12 +datum=WGS84 +units=km"); saveRDS(in_km, "kilometres.rds")
fitted <- glm(I(lon > mean(lon)) ~ lat, binomial, d); bytes <- as.raw(1:5); package <- as.environment("package:stats")
suppressWarnings(save(d, fitted, bytes, package, file = "models.RData"))
saveRDS(st_sf(geometry = st_sfc(st_linestring(xy), crs = 32612)), "line.rds")

# As R writes on a machine whose strings are not UTF-8. The locale must be installed.
writeLines(c('d <- read.csv("../cases/track_clean.csv")[1:40, ]', 'd$animal <- rawToChar(as.raw(c(0xa3, 0x6f, 0xb6)))',
  'saveRDS(d, "latin2.rds")'), script <- tempfile())
system2("Rscript", script, env = "LC_ALL=pl_PL.ISO-8859-2")
