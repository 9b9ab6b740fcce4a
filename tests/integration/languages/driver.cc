// As driver.py.
#include <cmath>
#include <cstdio>
#include <cstdlib>

#include "trimpot.h"

double Number(const trimpot::Values& values, const std::string& name) { return std::get<double>(values.at(name)); }
std::string Text(const trimpot::Values& values, const char* name) { return std::get<std::string>(values.at(name)); }

trimpot::Metrics Simulate(const trimpot::Trial& trial, const std::string& corner) {
  const trimpot::Values& values = trial.corners.at(corner);
  const std::string device = Text(trial.params, "device");
  if (device == "no licence") throw std::runtime_error("no licence");
  if (device == Text(values, "diverges")) throw trimpot::Failure(Text(values, "why") + std::getenv("LOG_TAIL"));
  trimpot::Metrics metrics = {{device, 1}, {trial.fidelity, Number(trial.settings, "tstop")},
                              {"literal", Number(trial.params, "µ😀")}, {"nan", NAN}, {"inf", -INFINITY}};
  for (const auto& [name, value] : trial.params) {
    if (name != "device") metrics[name] = std::get<double>(value) * Number(values, "scale");
  }
  return metrics;
}

trimpot::Trial Ask(const trimpot::Session& session) {
  const auto [trials, done] = session.Ask();
  std::printf("%zu %d\n", trials.size(), done);
  return trials.empty() ? trimpot::Trial() : trials[0];
}

int main(int, char** argv) try {
  const trimpot::Session session(argv[1], argv[2], {std::atof(argv[4]), std::atof(argv[5])});
  if (argv[3] == std::string("run")) {
    session.Run(Simulate);
    for (const auto& best : session.Best()) {
      std::printf("%d %.17g %g\n", int(best.id), best.metrics.at("literal"), Number(best.params, "n"));
    }
    return 0;
  }
  session.Release(Ask(session));
  session.Fail(Ask(session), "");
  const trimpot::Trial last = Ask(session);
  Ask(session);
  std::map<std::string, trimpot::Metrics> corners;
  for (const auto& [corner, values] : last.corners) corners[corner] = Simulate(last, corner);
  session.Tell(last, corners);
  Ask(session);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
