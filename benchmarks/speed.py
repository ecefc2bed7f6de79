"""Every figure of speed and memory, each beside its peer from the same run and beside its target."""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the commands set it, before numpy is loaded

import costs
import latency
import propagation
import rtklib_peer

AT_MOST = {
    "relnav_over_rtklib_untuned": 1.0,
    "navigator_epoch_ms": 1.0,
    "smallsat_satellite_ratio": 2.0,
    "latency_median_ms": 5.0,
    "latency_p99_ms": 20.0,
    "daemon_peak_resident_mb": 400.0,
    "final_products_ratio": 1.5,
    "final_products_mb": 1000.0,
    "help_s": 0.3,
    "status_s": 0.3,
    "one_second_sampling_ratio": 12.0,
    "ten_days_ratio": 12.0,
}
AT_LEAST = {"propagation_speed_ratio": 20.0}


def main() -> None:
    missed = 0
    for benchmark in (rtklib_peer, propagation, latency, costs):
        for name, value in benchmark.measure().items():
            target = f"at most {AT_MOST[name]:g}" if name in AT_MOST else ""
            target = f"at least {AT_LEAST[name]:g}" if name in AT_LEAST else target
            met = AT_LEAST.get(name, value) <= value <= AT_MOST.get(name, value)
            missed += not met
            print(f"{name:45} {value:10.3f}  {target}{'' if met else '  MISSED'}", flush=True)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
