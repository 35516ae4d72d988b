"""Heston's eighth moment by ajdmom: derived in symbols, then evaluated. Arguments: start, JSON."""

import json
import sys

values = json.loads(sys.argv[2])
values |= {"h": values["t"], "sigma_v": values["sigma"]}
if sys.argv[1] == "stationary":
    from ajdmom.mdl_1fsv.mom import m

    print(m(8, values))
else:
    from ajdmom.mdl_1fsv.cond_cmom import cond_cm

    print(cond_cm(8, values))
