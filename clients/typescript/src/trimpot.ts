// A Trimpot client over gRPC. It reads TRIMPOT_TOKEN, and for TLS TRIMPOT_CA, TRIMPOT_CERT and TRIMPOT_KEY.

import { randomUUID } from "node:crypto";
import { hostname } from "node:os";

import { Connection, TrimpotError } from "./connection.js";
import type { Value, Value__Output } from "./generated/google/protobuf/Value.js";
import type { Trial__Output } from "./generated/trimpot/v1/Trial.js";

export { TrimpotError };

const POLL_SECONDS = 20;
// For the first call, where silence most likely means a wrong address, and for the last.
const BRIEFLY = { patience: 5, quiet: true };

export type Values = Record<string, number | string>;
/** Null, NaN or an infinity is a metric that could not be measured. */
export type Metrics = Record<string, number | null>;
export type Simulate = (trial: Trial, corner: string) => Metrics | Promise<Metrics>;

export interface Trial {
  readonly id: number;
  readonly params: Values;
  readonly fidelity: string;
  readonly settings: Values;
  readonly corners: Record<string, Values>;
  /** The worst case, in the trials of `best`. */
  readonly metrics: Metrics;
  readonly attempt: number;
}

/** Throw it in `simulate` when the design gives no result. */
export class Failure extends Error {}

export class Session {
  private constructor(
    private readonly connection: Connection,
    private readonly session: string,
    private readonly lease: number,
    private readonly patience: number,
  ) {}

  /** An existing session. A trial is ours for `lease` seconds, and an outage may last `patience` seconds. */
  static async connect(address: string, name: string, { lease = 3600, patience = 3600 } = {}): Promise<Session> {
    const connection = new Connection(address);
    try {
      await connection.call("GetSession", { session: name }, BRIEFLY);
    } catch (error) {
      connection.close();
      throw error;
    }
    return new Session(connection, name, lease, patience);
  }

  /**
   * Tells `simulate(trial, corner)` for each corner of each trial, until the session is done.
   * Any error but a `Failure` gives the trial back at no cost, and is passed on.
   */
  async run(simulate: Simulate): Promise<void> {
    for (;;) {
      const { trials, done } = await this.ask(1, POLL_SECONDS);
      for (const trial of trials) {
        try {
          await this.finish(trial, simulate);
        } catch (error) {
          await this.giveBack(trial, BRIEFLY).catch(() => {}); // the lease will run out instead
          throw error;
        }
      }
      if (done) return;
    }
  }

  /** With no trials and not done, ask again. */
  async ask(count = 1, wait = 0): Promise<{ trials: Trial[]; done: boolean }> {
    const request = {
      session: this.session,
      count,
      requestId: randomUUID(),
      waitSeconds: wait,
      leaseSeconds: this.lease,
      worker: `${hostname().slice(0, 100)}:${process.pid}`,
    };
    const { trials, done } = await this.connection.call("Ask", request, { patience: this.patience, wait });
    return { trials: trials.map(trialFromWire), done };
  }

  /** Each corner's metrics. */
  async tell(trial: Trial, corners: Record<string, Metrics>): Promise<void> {
    await this.report(trial, corners, "");
  }

  /** The design gave no result. This costs budget, and steers the search away. */
  async fail(trial: Trial, why: string): Promise<void> {
    await this.report(trial, {}, why || "failed");
  }

  /** The tool is broken, not the design: the trial goes back at no cost. */
  async release(trial: Trial): Promise<void> {
    await this.giveBack(trial, { patience: this.patience });
  }

  /** The feasible trials that no other beats, best first. */
  async best(): Promise<Trial[]> {
    const { trials } = await this.connection.call("Best", { session: this.session }, { patience: this.patience });
    return trials.map(trialFromWire);
  }

  close(): void {
    this.connection.close();
  }

  private async finish(trial: Trial, simulate: Simulate): Promise<void> {
    const corners: Record<string, Metrics> = {};
    let why = "";
    try {
      for (const corner of Object.keys(trial.corners)) corners[corner] = { ...(await simulate(trial, corner)) };
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      why = error.message || "failed";
    }
    try {
      await this.report(trial, corners, why);
    } catch (error) {
      // Our lease ran out, and another worker was quicker.
      if (!(error instanceof TrimpotError && error.code === "already_exists")) throw error;
    }
  }

  private async report(trial: Trial, results: Record<string, Metrics>, failure: string): Promise<void> {
    const corners = mapValues(results, (metrics) => ({ metrics: mapValues(metrics, metricToWire) }));
    const request = { session: this.session, trialId: trial.id, corners, failure };
    await this.connection.call("Tell", request, { patience: this.patience });
  }

  private async giveBack(trial: Trial, retries: { patience: number }): Promise<void> {
    const request = { session: this.session, trialId: trial.id, attempt: trial.attempt };
    await this.connection.call("Release", request, retries);
  }
}

function metricToWire(value: number | null): Value {
  // What is no number goes as text, which the server reads or refuses by name.
  if (value !== null && typeof value !== "number") return { stringValue: String(value) };
  return value !== null && Number.isFinite(value) ? { numberValue: value } : { nullValue: "NULL_VALUE" };
}

function trialFromWire(trial: Trial__Output): Trial {
  const values = (wire: Record<string, Value__Output>): Values =>
    mapValues(wire, (value) => value.stringValue ?? value.numberValue ?? NaN);
  return {
    id: Number(trial.id),
    params: values(trial.params),
    fidelity: trial.fidelity,
    settings: values(trial.settings),
    corners: Object.fromEntries(trial.corners.map((corner) => [corner.name, values(corner.values)])),
    metrics: mapValues(trial.outcome?.metrics ?? {}, (value) => value.numberValue ?? null),
    attempt: trial.attempt,
  };
}

function mapValues<From, To>(table: Record<string, From>, convert: (value: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(table).map(([name, value]) => [name, convert(value)]));
}
