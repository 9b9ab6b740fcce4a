#include "trimpot.h"

#include <grpcpp/grpcpp.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <iterator>
#include <optional>
#include <random>
#include <thread>

#include "trimpot/v1/optimizer.grpc.pb.h"

namespace trimpot {
namespace {

using Stub = v1::OptimizerService::Stub;
using Seconds = std::chrono::duration<double>;
using WireValues = google::protobuf::Map<std::string, google::protobuf::Value>;

constexpr double kCallSeconds = 120;
constexpr double kPollSeconds = 20;
constexpr double kBriefSeconds = 5;
constexpr double kLongestPauseSeconds = 2;

// Brief is for the first call, where silence most likely means a wrong address, and for the last.
enum class Retry { kPatiently, kBriefly };

std::string Variable(const char* name) {
  const char* value = std::getenv(name);
  return value ? value : "";
}

std::string Token() {
  std::string token = Variable("TRIMPOT_TOKEN");
  token.erase(token.find_last_not_of(" \t\r\n") + 1);
  // gRPC would abort the process.
  if (std::any_of(token.begin(), token.end(), [](char c) { return c < ' ' || c > '~'; })) {
    throw Error("TRIMPOT_TOKEN: use printable ASCII characters", "invalid_argument");
  }
  return token;
}

std::string ReadPem(const char* variable) {
  const std::string path = Variable(variable);
  if (path.empty()) return "";
  std::string pem;
  if (std::ifstream file(path); !std::getline(file, pem, '\0')) {
    throw Error(std::string(variable) + ": cannot read " + path + "; name a PEM file", "invalid_argument");
  }
  return pem;
}

std::shared_ptr<grpc::Channel> Dial(const std::string& address) {
  const std::string scheme = "grpcs://";
  const std::string target = address.rfind(scheme, 0) == 0 ? address.substr(scheme.size()) : address;
  if (target.find(':') == std::string::npos || target.find('/') != std::string::npos) {
    const std::string mend = "write HOST:PORT or grpcs://HOST:PORT";
    throw Error("'" + address + "' is not the server's gRPC address; " + mend, "invalid_argument");
  }
  const std::string ca = ReadPem("TRIMPOT_CA"), cert = ReadPem("TRIMPOT_CERT"), key = ReadPem("TRIMPOT_KEY");
  const bool is_plain = target == address && ca.empty() && cert.empty();
  const auto credentials = is_plain ? grpc::InsecureChannelCredentials()
                                    : grpc::SslCredentials({ca, key.empty() || cert.empty() ? cert : key, cert});
  // A plain server on this machine is never meant to be reached through a proxy.
  const std::string host = target.substr(0, target.rfind(':'));
  const bool is_loopback = host == "localhost" || host == "127.0.0.1" || host == "[::1]";
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, !(is_plain && is_loopback));
  arguments.SetMaxReceiveMessageSize(-1);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);  // the default grows to two minutes
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 30'000);
  return grpc::CreateCustomChannel(target, credentials, arguments);
}

// The server never answers UNKNOWN or CANCELLED; gRPC does, for a proxy's page or a connection that breaks.
bool MayPass(const grpc::Status& status) {
  const grpc::StatusCode code = status.error_code();
  return code == grpc::UNAVAILABLE || code == grpc::DEADLINE_EXCEEDED || code == grpc::UNKNOWN ||
         code == grpc::CANCELLED ||
         (code == grpc::INTERNAL && status.error_message().find("RST_STREAM") != std::string::npos);
}

std::string CodeName(std::size_t code) {
  static const char* const kNames[] = {
      "ok",           "canceled",       "unknown",           "invalid_argument",   "deadline_exceeded",
      "not_found",    "already_exists", "permission_denied", "resource_exhausted", "failed_precondition",
      "aborted",      "out_of_range",   "unimplemented",     "internal",           "unavailable",
      "data_loss",    "unauthenticated"};
  return code < std::size(kNames) ? kNames[code] : "unknown";
}

std::string UniqueId() {
  std::random_device random;
  std::string id;
  for (int i = 0; i < 4; ++i) id += std::to_string(random()) + ".";
  return id;
}

std::string WorkerName() {
  char host[101] = {};
  gethostname(host, sizeof host - 1);
  return std::string(host) + ":" + std::to_string(getpid());
}

// A simulator's log may be in any encoding, and protobuf refuses a string that is not UTF-8.
std::string FailureText(std::string why) {
  for (std::size_t i = 0; i < why.size();) {
    const auto byte = [&](std::size_t k) { return i + k < why.size() ? why[i + k] & 0xFF : 0; };
    const int lead = byte(0);
    const std::size_t length = lead < 0x80 ? 1 : lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : 4;
    // RFC 3629, section 4.
    const int low = lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
    const int high = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
    bool valid = lead < 0x80 || (lead >= 0xC2 && lead <= 0xF4 && byte(1) >= low && byte(1) <= high);
    for (std::size_t k = 2; k < length; ++k) valid = valid && (byte(k) & 0xC0) == 0x80;
    if (!valid) why[i] = '?';
    i += valid ? length : 1;
  }
  return why.empty() ? "failed" : why;
}

Values FromWire(const WireValues& wire) {
  Values values;
  for (const auto& [name, value] : wire) {
    if (value.has_string_value()) {
      values[name] = value.string_value();
    } else {
      values[name] = value.number_value();
    }
  }
  return values;
}

std::vector<Trial> FromWire(const google::protobuf::RepeatedPtrField<v1::Trial>& wire) {
  std::vector<Trial> trials;
  for (const v1::Trial& each : wire) {
    Trial& trial = trials.emplace_back();
    trial.id = each.id();
    trial.params = FromWire(each.params());
    trial.fidelity = each.fidelity();
    trial.settings = FromWire(each.settings());
    trial.attempt = each.attempt();
    for (const v1::Corner& corner : each.corners()) trial.corners[corner.name()] = FromWire(corner.values());
    for (const auto& [name, value] : each.outcome().metrics()) {
      trial.metrics[name] = value.has_number_value() ? value.number_value() : NAN;
    }
  }
  return trials;
}

void AddResult(const std::string& corner, const Metrics& metrics, v1::TellRequest& request) {
  WireValues& wire = *(*request.mutable_corners())[corner].mutable_metrics();
  for (const auto& [name, value] : metrics) {
    if (std::isfinite(value)) {
      wire[name].set_number_value(value);
    } else {
      wire[name].set_null_value(google::protobuf::NULL_VALUE);
    }
  }
}

}  // namespace

class Session::Connection {
 public:
  Connection(const std::string& address, const std::string& name, const Options& options)
      : options(options), address_(address), name_(name), stub_(v1::OptimizerService::NewStub(Dial(address))) {}

  // Every call is safe to repeat, so the same request is sent until the server answers.
  template <typename Request, typename Response>
  Response Call(grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, Response*), Request request,
                Retry retry = Retry::kPatiently, double wait = 0) const {
    request.set_session(name_);
    Response response;
    const auto call = [&](grpc::ClientContext* context) { return (*stub_.*method)(context, request, &response); };
    Repeat(call, retry, wait);
    return response;
  }

  void Release(const Trial& trial, Retry retry) const {
    v1::ReleaseRequest request;
    request.set_trial_id(trial.id);
    request.set_attempt(trial.attempt);
    Call(&Stub::Release, request, retry);
  }

  void Finish(const Trial& trial, const Simulate& simulate) const {
    v1::TellRequest request;
    request.set_trial_id(trial.id);
    try {
      for (const auto& [corner, values] : trial.corners) AddResult(corner, simulate(trial, corner), request);
    } catch (const Failure& failure) {
      request.set_failure(FailureText(failure.what()));
    }
    try {
      Call(&Stub::Tell, request);
    } catch (const Error& error) {
      if (error.code() != "already_exists") throw;  // our lease ran out, and another worker was quicker
    }
  }

  const Options options;

 private:
  void Repeat(const std::function<grpc::Status(grpc::ClientContext*)>& call, Retry retry, double wait) const {
    const Seconds patience(retry == Retry::kBriefly ? kBriefSeconds : options.patience);
    const std::chrono::seconds timeout(std::lround(kCallSeconds + wait));
    std::optional<std::chrono::steady_clock::time_point> failing_since;
    for (double pause = 0.1;; pause = std::min(2 * pause, kLongestPauseSeconds)) {
      grpc::ClientContext context;
      context.set_deadline(std::chrono::system_clock::now() + timeout);
      if (!token_.empty()) context.AddMetadata("authorization", "Bearer " + token_);
      const grpc::Status status = call(&context);
      if (status.ok()) return;
      if (!MayPass(status)) throw Error(status.error_message(), CodeName(status.error_code()));

      const auto now = std::chrono::steady_clock::now();
      if (!failing_since) {
        failing_since = now;
        if (retry == Retry::kPatiently) std::clog << "trimpot: " + status.error_message() + "; trying again\n";
      }
      if (now - *failing_since >= patience) {
        const std::string mend = "is this the gRPC port of `trimpot serve`?";
        throw Error("no service from " + address_ + " (" + status.error_message() + "); " + mend, "unavailable");
      }
      std::random_device random;  // jitter spreads out a farm's return
      std::this_thread::sleep_for(Seconds(pause * std::uniform_real_distribution(0.5, 1.0)(random)));
    }
  }

  const std::string address_, name_, token_ = Token();
  const std::unique_ptr<Stub> stub_;
};

Session::Session(const std::string& address, const std::string& name, const Options& options)
    : connection_(std::make_shared<Connection>(address, name, options)) {
  connection_->Call(&Stub::GetSession, v1::GetSessionRequest(), Retry::kBriefly);
}

void Session::Run(const Simulate& simulate) const {
  for (Batch batch; !batch.done;) {
    batch = Ask(1, kPollSeconds);
    for (const Trial& trial : batch.trials) {
      try {
        connection_->Finish(trial, simulate);
      } catch (...) {
        try {
          connection_->Release(trial, Retry::kBriefly);
        } catch (const Error&) {  // the lease will run out instead
        }
        throw;
      }
    }
  }
}

Batch Session::Ask(int count, double wait) const {
  v1::AskRequest request;
  request.set_count(count);
  request.set_request_id(UniqueId());
  request.set_wait_seconds(wait);
  request.set_lease_seconds(connection_->options.lease);
  request.set_worker(WorkerName());
  const v1::AskResponse response = connection_->Call(&Stub::Ask, request, Retry::kPatiently, wait);
  return {FromWire(response.trials()), response.done()};
}

void Session::Tell(const Trial& trial, const std::map<std::string, Metrics>& corners) const {
  v1::TellRequest request;
  request.set_trial_id(trial.id);
  for (const auto& [corner, metrics] : corners) AddResult(corner, metrics, request);
  connection_->Call(&Stub::Tell, request);
}

void Session::Fail(const Trial& trial, const std::string& why) const {
  v1::TellRequest request;
  request.set_trial_id(trial.id);
  request.set_failure(FailureText(why));
  connection_->Call(&Stub::Tell, request);
}

void Session::Release(const Trial& trial) const { connection_->Release(trial, Retry::kPatiently); }

std::vector<Trial> Session::Best() const {
  return FromWire(connection_->Call(&Stub::Best, v1::BestRequest()).trials());
}

}  // namespace trimpot
