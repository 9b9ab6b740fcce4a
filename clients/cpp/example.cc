// Sizes the amplifier of ../amplifier.toml: build/example 127.0.0.1:50051 amplifier

#include <iostream>

#include "trimpot.h"

// Put your simulator here.
trimpot::Metrics Simulate(const trimpot::Trial& trial, const std::string& corner) {
  const double bias = std::get<double>(trial.params.at("bias"));
  const double load = std::get<double>(trial.params.at("load"));
  const double vdd = std::get<double>(trial.corners.at(corner).at("vdd"));
  if (bias * load > vdd) throw trimpot::Failure("no operating point");
  const double gm = bias * (std::get<std::string>(trial.params.at("device")) == "lvt" ? 20 : 16);
  return {{"gain", gm * load}, {"power", bias * vdd}};
}

int main(int argc, char** argv) {
  if (argc != 3) {
    std::cerr << "usage: example HOST:PORT SESSION\n";
    return 2;
  }
  try {
    const trimpot::Session session(argv[1], argv[2]);
    session.Run(Simulate);
    for (const trimpot::Trial& best : session.Best()) {
      std::cout << "trial " << best.id << ": power " << best.metrics.at("power") << "\n";
    }
  } catch (const std::exception& error) {
    std::cerr << "trimpot: " << error.what() << "\n";
    return 1;
  }
}
