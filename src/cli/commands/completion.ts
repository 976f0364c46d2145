import type { Command } from 'commander';

import { UsageError } from '../../base/errors.js';
import { addExamples } from '../options.js';
import { print } from '../output.js';

type Kind = 'device' | 'region' | 'file' | 'shell' | 'other';

/** What completion needs to know of a command. */
interface Grammar {
  readonly name: string;
  readonly flags: string;
  /** A shell `case` body that sets `kind` for the flags that take a value. */
  readonly valued: string;
  /** The kind of each argument; the last repeats. */
  readonly positions: readonly Kind[];
}

export function define(command: Command): void {
  command
    .description('print the completion script for a shell')
    .argument('<shell>', 'bash or zsh')
    .action((shell: string) => {
      const script = new Map(Object.entries({ bash, zsh })).get(shell);
      if (!script) {
        throw new UsageError('EINVAL', `there is no completion for '${shell}'`, {
          hint: 'the shells are bash and zsh',
        });
      }
      print(script(command.parent!.commands.map(toGrammar)));
    });
  addExamples(
    command,
    'source <(pcidrv completion bash)     # in ~/.bashrc',
    'source <(pcidrv completion zsh)      # in ~/.zshrc, after compinit',
  );
}

function kindOf(name: string): Kind {
  if (name === 'device' || name === 'region' || name === 'shell') return name;
  return ['file', 'folder', 'kernel', 'command'].includes(name) ? 'file' : 'other';
}

function toGrammar(command: Command): Grammar {
  const valued = command.options.filter((option) => option.required);
  const positions = command.registeredArguments.map((argument) => kindOf(argument.name()));
  return {
    name: command.name(),
    flags: [...command.options.map((option) => option.long), '--help'].join(' '),
    valued: valued
      .map(({ long, flags }) => `${long}) next=${kindOf(/<(.*)>/.exec(flags)![1]!)};;`)
      .join(' '),
    positions: command.registeredArguments.at(-1)?.variadic ? positions : [...positions, 'other'],
  };
}

/**
 * The part that both shells share. Given the word under the cursor and then those before it, it
 * prints the candidates, or `:files`.
 */
function candidates(grammars: readonly Grammar[]): string {
  const arms = (body: (grammar: Grammar) => string): string =>
    grammars.map((each) => `    ${each.name}) ${body(each)};;`).join('\n');
  return `_pcidrv_candidates() {
  local current=$1 command=$2 word next= position=0
  if [ $# -lt 2 ]; then echo ${grammars.map(({ name }) => name).join(' ')} --help --version; return; fi
  shift 2
  case $current in -*) case $command in
${arms(({ flags }) => `echo ${flags}`)}
  esac; return;; esac
  for word in "$@"; do
    if [ -n "$next" ]; then next=; continue; fi
    case $word in -*) ;; *) position=$((position + 1)); continue;; esac
    case $command in
${arms(({ valued }) => (valued ? `case $word in ${valued} esac` : ':'))}
    esac
  done
  [ -n "$next" ] || case $command in
${arms(({ positions }) => `case $position in ${positions.map((kind, index) => `${index < positions.length - 1 ? index : '*'}) next=${kind};;`).join(' ')} esac`)}
  esac
  case $next in
    device) command ls "\${PCIDRV_ROOT-}/sys/bus/pci/devices" 2> /dev/null;;
    region) echo bar0 bar1 bar2 bar3 bar4 bar5 config;;
    shell) echo bash zsh;;
    file) echo :files;;
  esac
}`;
}

function bash(grammars: readonly Grammar[]): string {
  return `${candidates(grammars)}
_pcidrv() {
  # bash splits words at colons, which addresses are full of, so the line is split afresh.
  local line=\${COMP_LINE:0:COMP_POINT} words current= found
  read -ra words <<< "$line"
  if [[ $line != *[[:space:]] ]]; then current=\${words[-1]}; unset 'words[-1]'; fi
  found=$(_pcidrv_candidates "$current" "\${words[@]:1}")
  if [ "$found" = :files ]; then compopt -o default 2> /dev/null; COMPREPLY=(); return; fi
  COMPREPLY=($(compgen -W "$found" -- "$current"))
  if [[ $COMP_WORDBREAKS == *:* ]]; then COMPREPLY=("\${COMPREPLY[@]#"\${current%"\${current##*:}"}"}"); fi
}
complete -F _pcidrv pcidrv`;
}

function zsh(grammars: readonly Grammar[]): string {
  return `${candidates(grammars)}
_pcidrv() {
  local found=$(_pcidrv_candidates "$words[CURRENT]" "\${(@)words[2,CURRENT-1]}")
  if [[ $found == :files ]]; then _files; else compadd -- \${=found}; fi
}
compdef _pcidrv pcidrv`;
}
