import { hasCode } from '../../../errors.ts'
import type { Attempt } from '../exchange/attempt.ts'
import type { Connected } from '../route.ts'
import type { Dialler } from './dialler.ts'
import type { IdleConnections } from './idle-connections.ts'
import type { AttemptResult, ChangeListener, PooledConnection, Readiness } from './pooled-connection.ts'
import { StallWatch } from './stall-watch.ts'
import { type Waiter, WaitingLine } from './waiting-line.ts'

/** What a Pool gives to each of its RoutePools. */
export interface RouteContext {
  dialler: Dialler
  idle: IdleConnections
  /** The listener for this route's connections. It outlives the RoutePool, as a connection that is in use may. */
  onChange: ChangeListener
  /** Sends on a new connection that no other request waits for. */
  sendOnNew(attempt: Attempt): Promise<AttemptResult>
  /** The route has no connection and no request left. */
  onEmpty(): void
}

type Obstacle = Exclude<Readiness, 'ready'>
/** Where a request goes: to a connection that is ready, to one of its own where there is no HTTP/2, or nowhere yet. */
type Choice = PooledConnection | 'its own' | Obstacle

/**
 * The connections of one route, and the requests that wait for them. A request is given to a connection only when it
 * can set out, so a connection that ends takes with it only what had been sent.
 */
export class RoutePool {
  readonly #context: RouteContext
  /** Those that are `accepting`. The latest is last and is tried first, since its server is the least likely to be closing it. */
  readonly #connections: PooledConnection[] = []
  readonly #line = new WaitingLine((waiter) => this.#gaveUp(waiter))
  /** Waiters that came when there was no connection. Their `timeout` starts when there is one. */
  readonly #unconnected = new Set<Waiter>()
  readonly #stall = new StallWatch(this.#connections, () => this.#serve())
  /** The `connectTimeout` of the connection that is being made for the line, if one is. */
  #dialling: number | undefined
  #serveIsDue = false

  constructor(context: RouteContext) {
    this.#context = context
  }

  send(attempt: Attempt): Promise<AttemptResult> {
    if (!this.#line.first) {
      const choice = this.#choose(attempt)
      if (choice === 'full') this.#stall.firstInLine()
      else if (!mustWait(choice)) return this.#start(attempt, choice)
    }
    return new Promise((resolve, reject) => {
      this.#limit(this.#line.join(attempt, resolve, reject))
      this.#serveSoon()
    })
  }

  /** Brings the list up to date with a connection's state. */
  update(connection: PooledConnection, requestEnded: boolean): void {
    if (requestEnded) this.#stall.requestEnded()
    const wasListed = this.#list(connection)
    const { neverWorked } = connection
    if (wasListed && neverWorked && this.#connections.length === 0) this.#failWaiters(neverWorked.reason, () => true)
    if (this.#line.first) this.#serveSoon()
    else this.#tidy(connection)
  }

  /** Adds a connection to the list or removes it, and returns whether it was there before. */
  #list(connection: PooledConnection): boolean {
    const index = this.#connections.lastIndexOf(connection)
    const { accepting, load } = connection
    if (accepting && index < 0) this.#connections.push(connection)
    if (!accepting && index >= 0) this.#connections.splice(index, 1)
    if (!accepting || load > 0) this.#context.idle.delete(connection)
    if (!accepting && load === 0) void connection.close()
    return index >= 0
  }

  /** If no connection is ready, this gives the obstacle that will pass soonest. */
  #choose(attempt: Attempt): Choice {
    let best: Obstacle = 'unfit'
    for (const connection of this.#connections.toReversed()) {
      this.#context.idle.closeIfExpired(connection)
      const readiness = connection.readinessFor(attempt)
      if (readiness === 'ready') return connection
      if (readiness === 'soon' || best === 'unfit') best = readiness
    }
    return this.#context.dialler.mayMultiplex(attempt.route) ? best : 'its own'
  }

  #start(attempt: Attempt, choice: Exclude<Choice, Obstacle>): Promise<AttemptResult> {
    if (choice === 'its own') {
      this.#tidy()
      return this.#context.sendOnNew(attempt)
    }
    const result = choice.send(attempt)
    this.#stall.requestStarted()
    this.update(choice, false)
    return result
  }

  /** Changes are reported from inside a connection's work, which must finish before the next request starts. */
  #serveSoon(): void {
    if (this.#serveIsDue) return
    this.#serveIsDue = true
    queueMicrotask(() => {
      this.#serveIsDue = false
      this.#serve()
    })
  }

  #serve(): void {
    for (let waiter = this.#line.first; waiter; waiter = this.#line.first) {
      const choice = this.#choose(waiter.attempt)
      if (mustWait(choice)) {
        this.#waitOrDial(waiter.attempt, choice)
        return
      }
      this.#remove(waiter).resolve(this.#start(waiter.attempt, choice))
    }
    this.#stall.reset()
    this.#tidy(...this.#connections)
  }

  /** RFC 9113 §9.1: one connection is made at a time, and all that wait can share it. */
  #waitOrDial(attempt: Attempt, choice: Obstacle): void {
    if (this.#dialling !== undefined) return
    if (choice === 'soon' || (choice === 'full' && !this.#stall.takeAllowance())) {
      this.#stall.wait(choice)
      return
    }
    this.#stall.pause()
    this.#dialling = attempt.settings.connectTimeout
    this.#context.dialler.connect(attempt).then(
      (connected) => this.#dialled(attempt, connected),
      (error: unknown) => this.#dialFailed(attempt, error),
    )
    for (const waiter of this.#unconnected) this.#limitConnecting(waiter)
  }

  /**
   * The first request sets out at once, which saves a round trip. But beside connections that work, the new one must
   * first show its SETTINGS, since a server that limits connections may accept it only to close it.
   */
  #dialled({ route }: Attempt, connected: Connected): void {
    this.#dialling = undefined
    for (const waiter of this.#unconnected) this.#limitTurn(waiter)
    this.#unconnected.clear()
    const connection = this.#context.dialler.adopt(route, connected, this.#context.onChange)
    const { first } = this.#line
    if (first && !this.#othersWork) this.#remove(first).resolve(this.#start(first.attempt, connection))
    else this.#list(connection)
    this.#serve()
  }

  /**
   * A failed dial fails the requests that wait, with three exceptions. If other connections work, they go on waiting for
   * those. If the dial was aborted by its own request's signal, they dial again. If it timed out, those with a longer
   * `connectTimeout` dial again.
   */
  #dialFailed(dialled: Attempt, error: unknown): void {
    this.#dialling = undefined
    this.#stall.reset()
    const timedOut = hasCode(error, 'TIMEOUT')
    const sharesFate = ({ settings }: Attempt): boolean =>
      !timedOut || settings.connectTimeout <= dialled.settings.connectTimeout
    if (!this.#othersWork && !dialled.request.signal?.aborted) this.#failWaiters(error, sharesFate)
    this.#serve()
  }

  #failWaiters(reason: unknown, matches: (attempt: Attempt) => boolean): void {
    for (const waiter of this.#line.all()) if (matches(waiter.attempt)) this.#remove(waiter).reject(reason)
  }

  /** Gives a new waiter its deadline: `timeout` to get a turn on a connection, or `connectTimeout` if there is none yet. */
  #limit(waiter: Waiter): void {
    if (this.#connections.length > 0) this.#limitTurn(waiter)
    else {
      this.#unconnected.add(waiter)
      this.#limitConnecting(waiter)
    }
  }

  /** The dial has a deadline of its own. A waiter needs one only if its `connectTimeout` is shorter. */
  #limitConnecting(waiter: Waiter): void {
    const { route, settings } = waiter.attempt
    if (waiter.timer !== undefined || settings.connectTimeout >= (this.#dialling ?? 0)) return
    this.#line.limit(waiter, settings.connectTimeout, () => `connecting to ${route.to.host}:${route.to.port}`)
  }

  #limitTurn(waiter: Waiter): void {
    this.#line.limit(waiter, waiter.attempt.settings.timeout, this.#describeWait)
  }

  readonly #describeWait = (): string =>
    this.#stall.waitingFor === 'full'
      ? "waiting for a turn within the server's limit of streams"
      : 'waiting for a connection that answers'

  #gaveUp(waiter: Waiter): void {
    this.#unconnected.delete(waiter)
    this.#serveSoon()
  }

  #remove(waiter: Waiter): Waiter {
    this.#line.remove(waiter)
    this.#unconnected.delete(waiter)
    return waiter
  }

  /** With nobody waiting, puts these connections aside if they are unused, and ends the route if nothing is left. */
  #tidy(...connections: PooledConnection[]): void {
    const { idle, onChange } = this.#context
    for (const connection of connections)
      if (connection.accepting && connection.load === 0) idle.add(connection, onChange)
    // The route may be empty only for the moment, in the middle of its own work.
    if (this.#isEmpty) queueMicrotask(() => this.#isEmpty && this.#context.onEmpty())
  }

  /** Whether some connection is carrying requests, and will take more as they end. */
  get #othersWork(): boolean {
    return this.#connections.some(({ accepting, load }) => accepting && load > 0)
  }

  get #isEmpty(): boolean {
    return this.#connections.length === 0 && this.#dialling === undefined && !this.#line.first
  }
}

function mustWait(choice: Choice): choice is Obstacle {
  return typeof choice === 'string' && choice !== 'its own'
}
