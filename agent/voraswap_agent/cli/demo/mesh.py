"""The network of examples/mesh.toml, which a wheel does not carry."""

MESH = """
links = [
    {between = ["haarlem", "amsterdam"], length_km = 22},
    {between = ["haarlem", "leiden"], length_km = 33},
    {between = ["amsterdam", "almere"], length_km = 27},
    {between = ["amsterdam", "hilversum"], length_km = 31},
    {between = ["amsterdam", "gouda"], length_km = 53},
    {between = ["almere", "amersfoort"], length_km = 33},
    {between = ["hilversum", "utrecht"], length_km = 20},
    {between = ["hilversum", "amersfoort"], length_km = 20},
    {between = ["amersfoort", "culemborg"], length_km = 31},
    {between = ["leiden", "delft"], length_km = 24},
    {between = ["leiden", "gouda"], length_km = 28},
    {between = ["delft", "rotterdam"], length_km = 16},
    {between = ["rotterdam", "gouda"], length_km = 23},
    {between = ["rotterdam", "dordrecht"], length_km = 22},
    {between = ["gouda", "utrecht"], length_km = 37},
    {between = ["utrecht", "culemborg"], length_km = 20},
    {between = ["dordrecht", "culemborg"], length_km = 52},
]

[defaults]
memories = 12
coherence_s = 0.05
swap_success = 0.5

[nodes]
haarlem = {latitude = 52.38, longitude = 4.64}
amsterdam = {latitude = 52.37, longitude = 4.90}
almere = {latitude = 52.37, longitude = 5.22}
leiden = {latitude = 52.16, longitude = 4.49}
hilversum = {latitude = 52.23, longitude = 5.18}
amersfoort = {latitude = 52.16, longitude = 5.39}
delft = {latitude = 52.01, longitude = 4.36}
gouda = {latitude = 52.01, longitude = 4.71}
utrecht = {latitude = 52.09, longitude = 5.12}
rotterdam = {latitude = 51.92, longitude = 4.48}
dordrecht = {latitude = 51.81, longitude = 4.67}
culemborg = {latitude = 51.96, longitude = 5.23}

[chains]
north = {ends = ["delft", "almere"]}
middle = {ends = ["leiden", "utrecht"]}
south = {ends = ["rotterdam", "amersfoort"]}

[agent]
requests = true
"""
