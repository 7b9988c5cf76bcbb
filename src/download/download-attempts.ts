// Tries one version of a file after another. Nothing has reached the caller yet, so where one can't be
// completed, the download starts over.
import type { FetchCall } from '../http/call.js';
import type { Cause } from '../http/events.js';
import { RemoteOpener } from '../range/remote/first-request.js';
import type { RemoteFile } from '../range/remote/remote-file.js';
import { isRangeable } from '../range/remote/traits.js';
import { FINDINGS, type Finding } from '../recovery/findings.js';
import type { Shortcut } from '../recovery/terms.js';
import type { DownloadedFile } from './downloaded-file.js';
import { mayBeLoginPage, type EarlierContent } from './html-content.js';
import { saveIfVouchedFor } from './login-page.js';
import type { FileSettings } from './options.js';
import { saveVersion } from './save-version.js';
import { PrivateStaging, type Staging } from './staging/staging.js';

export class DownloadAttempts {
  readonly #call: FetchCall;
  readonly #staging: Staging;
  readonly #opener: RemoteOpener;
  #file: FileSettings;
  /** Why the bytes that are staged can't be built on, should that turn out to be so. */
  #cause: Cause = FINDINGS['state unusable'];
  /** What an earlier reply or call has shown of the file. */
  #earlier: EarlierContent = 'may be html';
  #startedOver = false;
  /** How often starting over has cost a retry. */
  #restarts = 0;
  #digestFailed = false;

  constructor(call: FetchCall, file: FileSettings, staging: Staging) {
    this.#call = call;
    this.#file = file;
    this.#staging = staging;
    this.#opener = new RemoteOpener(call, {
      name: file.directory ? undefined : (file.destination ?? file.extension),
      trust: file.checksum?.expected === undefined ? undefined : 'digest',
    });
  }

  async saveAny(): Promise<DownloadedFile> {
    for (let remote = await this.#openFirst(); ; remote = await this.#opener.whole()) {
      const shortcut = this.#shortcutOf(remote);
      try {
        if (!(await this.#isLoginPage(remote))) return await this.#save(remote, shortcut);
      } catch (error) {
        remote.discard();
        await this.#startOver(error, remote, shortcut);
        continue;
      }
      return this.#savePage(remote);
    }
  }

  async #isLoginPage(remote: RemoteFile): Promise<boolean> {
    if (this.#staging.holds(remote)) return false;
    // A reply whose content has been peeked at can only be read on in order.
    if (this.#earlier === 'mislabelled' && remote.version.html)
      this.#file = { ...this.#file, connections: 1 };
    return mayBeLoginPage(remote, this.#earlier);
  }

  async #save(remote: RemoteFile, shortcut: Shortcut): Promise<DownloadedFile> {
    // Other bytes under the same label stay known as that, in case a login page comes next.
    if (!remote.version.html) this.#earlier = 'not html';
    else if (this.#earlier === 'not html') this.#earlier = 'may be html';
    await this.#settleStagedBytes(remote, shortcut);
    return saveVersion(this.#call, this.#file, this.#staging, remote);
  }

  get #spreads(): boolean {
    return this.#file.connections > 1 && isRangeable(this.#call.request);
  }

  async #openFirst(): Promise<RemoteFile> {
    const staging = this.#staging;
    const { recovery } = this.#opener;
    const { resume, connections } = this.#file;
    if (resume && staging instanceof PrivateStaging) recovery.note('state locked');
    const missing = await staging.missing();
    const first = missing ?? (this.#spreads ? { wanted: { from: 0, end: Infinity } } : undefined);
    const remote = await (first ? this.#opener.range(first) : this.#opener.whole());
    if ((resume || connections > 1) && (!remote.seekable || remote.size === undefined))
      recovery.note(remote.obstacle);
    if (!missing) return remote;
    this.#earlier = staging.content;
    this.#cause = FINDINGS[this.#whyNotResumed(remote)];
    return remote;
  }

  #whyNotResumed(remote: RemoteFile): Finding {
    if (!remote.resumable) return remote.obstacle;
    if (this.#staging.holds(remote)) return 'range ignored';
    return this.#staging.mayDifferOnlyInPath?.(remote) ? 'other version or path' : 'other version';
  }

  #shortcutOf(remote: RemoteFile): Shortcut {
    if (remote.seekable && this.#staging.holds(remote)) return 'saved bytes';
    if (this.#spreads) return 'connections';
    return !this.#startedOver && remote.resumable && !remote.version.validator ? 'digest' : 'none';
  }

  async #settleStagedBytes(remote: RemoteFile, shortcut: Shortcut): Promise<void> {
    const staging = this.#staging;
    if (shortcut === 'saved bytes') return this.#call.events.resume(staging.size);
    // Bytes of this very version are fetched again, yet stay saved in case this reply breaks off before them.
    await this.#giveUpStagedBytes(this.#cause, staging.holds(remote) !== 'by validator');
  }

  async #giveUpStagedBytes(cause: Cause, discard: boolean = true): Promise<void> {
    const { size } = this.#staging;
    if (size === 0) return;
    this.#call.events.restart(cause, size);
    if (discard) await this.#staging.discard();
  }

  async #savePage(page: RemoteFile): Promise<DownloadedFile> {
    const saved = await saveIfVouchedFor(this.#call, this.#file, this.#staging, page);
    await this.#giveUpStagedBytes(this.#cause);
    await this.#staging.abandon();
    return saved;
  }

  /** Resolves when it is time for a plain request, or rejects if the policy says that the download has failed. */
  async #startOver(error: unknown, remote: RemoteFile, shortcut: Shortcut): Promise<void> {
    const { scope, settings } = this.#call;
    const { recovery, tries } = this.#opener;
    scope.throwIfAborted();
    const ruling = recovery.rule(
      error,
      {
        role: 'download',
        shortcut,
        retries: settings.retries,
        restarts: this.#restarts,
        joinedOnDigest:
          remote.requests.joinedOnDigest || (shortcut === 'saved bytes' && this.#staging.restsOnDigest),
        digestFailedBefore: this.#digestFailed,
      },
      tries,
    );
    if (ruling.discard) await this.#giveUpStagedBytes(ruling);
    await ruling.follow(scope);
    tries.startOver();
    this.#file = { ...this.#file, connections: 1 };
    this.#cause = remote.resumable ? ruling : FINDINGS[remote.obstacle];
    this.#startedOver = true;
    this.#digestFailed ||= ruling.reason === 'checksum-mismatch';
    if (ruling.wait) this.#restarts++;
  }
}
