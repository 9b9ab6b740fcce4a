function [status, content] = post(url, body, timeout)
    %POST The HTTP status and the reply's bytes, or 0 and what went wrong. No text of ours ever meets a shell.
    stem = tempname();
    cleanup = onCleanup(@() delete([stem, '.*']));
    write_file([stem, '.request'], body);
    options = {'url', url; 'max-time', sprintf('%d', timeout); 'connect-timeout', '30'; 'stderr', '-'
        'data-binary', ['@', stem, '.request']; 'output', [stem, '.reply']; 'write-out', 'status %{http_code}'
        'header', 'Content-Type: application/json'; 'header', 'Expect:'};
    [exit_code, output] = run_curl([options; access_options(url)], stem);
    if any(exit_code == [2, 3, 58, 77, 126, 127])
        error('trimpot:failed_precondition', 'cannot call %s with curl: %s', url, complaint(output));
    elseif exit_code ~= 0
        status = 0;
        content = complaint(output);
    else
        status = str2double(regexp(output, '(?<=status )\d{3}', 'match', 'once'));
        content = read_file([stem, '.reply']);
    end
end

function options = access_options(url)
    token = strtrim(getenv('TRIMPOT_TOKEN'));
    if any(token < ' ' | token > '~')
        error('trimpot:invalid_argument', 'TRIMPOT_TOKEN: use printable ASCII characters');
    end
    options = {'cacert', getenv('TRIMPOT_CA'); 'cert', getenv('TRIMPOT_CERT'); 'key', getenv('TRIMPOT_KEY')};
    options = options(~cellfun(@isempty, options(:, 2)), :);
    if ~isempty(token)
        options(end + 1, :) = {'header', ['Authorization: Bearer ', token]};
    end
    % A plain server on this machine is never meant to be reached through a proxy.
    if ~isempty(regexp(url, '^http://(localhost|127\.0\.0\.1|\[::1\]):', 'once'))
        options(end + 1, :) = {'noproxy', '*'};
    end
end

function [exit_code, output] = run_curl(options, stem)
    options(:, 2) = strrep(strrep(options(:, 2), '\', '\\'), '"', '\"');
    options = options';
    config = sprintf('%s = "%s"\n', options{:});
    curl = 'curl -q --silent --show-error --globoff --config';
    if ispc()  % where the temporary folder is the user's own
        write_file([stem, '.config'], config);
        [exit_code, output] = system([curl, ' "', stem, '.config"']);
        return
    end
    % The token goes by the environment, which other users cannot read, and the line suits csh as well as sh.
    setenv('TRIMPOT_CURL_CONFIG', config);
    cleanup = onCleanup(@() setenv('TRIMPOT_CURL_CONFIG', ''));
    % MATLAB's own libraries break the system's curl.
    [exit_code, output] = system(['printenv TRIMPOT_CURL_CONFIG | env LD_LIBRARY_PATH= ', curl, ' -']);
end

function line = complaint(output)
    line = regexp(output, '(?<=curl: )[^\n]*', 'match', 'once');
    if isempty(line), line = 'is curl on the PATH?'; end
end

function write_file(path, text)
    [file, problem] = fopen(path, 'w');
    if file < 0, error('trimpot:failed_precondition', 'cannot write %s: %s', path, problem); end
    fwrite(file, unicode2native(text, 'UTF-8'));
    fclose(file);
end

function bytes = read_file(path)
    bytes = uint8([]);
    file = fopen(path, 'r');
    if file < 0, return; end
    bytes = fread(file, [1, Inf], '*uint8');
    fclose(file);
end
